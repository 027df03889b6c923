AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A service on an HTTP API, behind the Aegis authorizer

Parameters:
  AegisStack:
    Type: String
    Description: The name of the Aegis stack, in this account and region.
    Default: aegis

Resources:
  Api:
    Type: AWS::Serverless::HttpApi
    Properties:
      StageVariables:
        # The event does not say which answer this API expects, so the stage does.
        aegis_response: simple
        # Sessions, keys and devices. Add the audience of each OAuth client that may call this API.
        aegis_audience: aegis
      Auth:
        DefaultAuthorizer: Aegis
        Authorizers:
          Aegis:
            FunctionArn: {Fn::ImportValue: !Sub "${AegisStack}-AuthorizerArn"}
            AuthorizerPayloadFormatVersion: "2.0"
            EnableSimpleResponses: true
            # Lets this API invoke the authorizer. Without it every request is a 500.
            EnableFunctionDefaultPermissions: true
            # No identity source, so that a cookie or a header will do. No cache, so that revocation is immediate.
            Identity: {ReauthorizeEvery: 0}

  Hello:
    Type: AWS::Serverless::Function
    Properties:
      Runtime: python3.13
      Handler: index.handler
      InlineCode: |
        import json

        def handler(event, context):
            caller = event["requestContext"]["authorizer"]["lambda"]
            body = {"hello": caller["email"], "permissions": caller["permissions"].split()}
            return {"statusCode": 200, "headers": {"content-type": "application/json"}, "body": json.dumps(body)}
      Events:
        Hello:
          Type: HttpApi
          Properties: {ApiId: !Ref Api, Method: GET, Path: /hello}

Outputs:
  Url:
    Value: !Sub "https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}/hello"
