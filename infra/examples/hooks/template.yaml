AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Two hooks for Aegis. List both outputs in its parameter HookFunctionArns.

Globals:
  Function:
    Runtime: python3.13
    Timeout: 4 # Aegis waits 5 seconds

Resources:
  BeforeSignUpFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ./
      Handler: before_sign_up.handler

  BeforeSignInFunction:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: ./
      Handler: before_sign_in.handler

Outputs:
  BeforeSignUpArn:
    Value: !GetAtt BeforeSignUpFunction.Arn
  BeforeSignInArn:
    Value: !GetAtt BeforeSignInFunction.Arn
