AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Aegis's verify_password hook for a Cognito user pool

Parameters:
  UserPoolId:
    Type: String
    Description: The pool, in this account. Its id starts with its region, which may be another than this stack's.
    AllowedPattern: "[a-z0-9-]+_[0-9A-Za-z]+"
  ClientId:
    Type: String
    Description: An app client of the pool that has ALLOW_ADMIN_USER_PASSWORD_AUTH.
    AllowedPattern: '[\w+]+'
  ClientSecretArn:
    Type: String
    Description: If the client has a secret, a Secrets Manager secret in this region whose whole value is that secret.
    Default: ""
    AllowedPattern: '(arn:[a-z-]+:secretsmanager:[a-z0-9-]+:[0-9]{12}:secret:[\w/+=.@-]+)?'

Conditions:
  HasSecret: !Not [!Equals [!Ref ClientSecretArn, ""]]

Resources:
  HookFunction:
    Type: AWS::Serverless::Function
    Properties:
      Runtime: python3.13
      CodeUri: ./
      Handler: hook.handler
      MemorySize: 1024 # for a quick start of boto3
      Timeout: 4 # Aegis waits 5 seconds
      LoggingConfig: {LogGroup: !Ref HookLogs}
      Environment:
        Variables:
          USER_POOL_ID: !Ref UserPoolId
          CLIENT_ID: !Ref ClientId
          CLIENT_SECRET_ARN: !Ref ClientSecretArn
      Policies:
        - Statement:
            - Effect: Allow
              Action:
                - cognito-idp:AdminGetUser
                - cognito-idp:AdminInitiateAuth
                - cognito-idp:AdminListGroupsForUser
                - cognito-idp:GetUserPoolMfaConfig
                - cognito-idp:ListUsers
              Resource: !Sub
                - "arn:${AWS::Partition}:cognito-idp:${Region}:${AWS::AccountId}:userpool/${UserPoolId}"
                - Region: !Select [0, !Split [_, !Ref UserPoolId]]
            - !If
              - HasSecret
              - {Effect: Allow, Action: [secretsmanager:GetSecretValue], Resource: !Ref ClientSecretArn}
              - !Ref AWS::NoValue

  HookLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: 365}

Outputs:
  HookArn:
    Description: List it in Aegis's parameter HookFunctionArns, and set it as the hook verify_password.
    Value: !GetAtt HookFunction.Arn
