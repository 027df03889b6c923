AWSTemplateFormatVersion: "2010-09-09"
Description: What a smoke test of Aegis needs beside it

Resources:
  # SAM's own bucket is shared, and would keep the uploads.
  Uploads:
    Type: AWS::S3::Bucket
    # CloudFormation cannot delete a bucket that has objects, so the smoke test does.
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain

  AlarmTopic:
    Type: AWS::SNS::Topic

  AlarmQueue:
    Type: AWS::SQS::Queue

  AlarmQueuePolicy:
    Type: AWS::SQS::QueuePolicy
    Properties:
      Queues: [!Ref AlarmQueue]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Principal: {Service: sns.amazonaws.com}
            Action: sqs:SendMessage
            Resource: !GetAtt AlarmQueue.Arn
            Condition: {ArnEquals: {aws:SourceArn: !Ref AlarmTopic}}

  AlarmSubscription:
    Type: AWS::SNS::Subscription
    Properties: {TopicArn: !Ref AlarmTopic, Protocol: sqs, Endpoint: !GetAtt AlarmQueue.Arn}

Outputs:
  Uploads: {Value: !Ref Uploads}
  AlarmTopic: {Value: !Ref AlarmTopic}
  AlarmQueue: {Value: !Ref AlarmQueue}
