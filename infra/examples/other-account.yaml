AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A service on an HTTP API, behind the Aegis authorizer of another account

Parameters:
  # An export cannot be imported across accounts.
  AuthorizerArn:
    Type: String
    Description: The output AuthorizerArn of the Aegis stack, which is in this region.
    AllowedPattern: 'arn:[a-z-]+:lambda:[a-z0-9-]+:\d{12}:function:[\w-]+'
  Audience:
    Type: String
    Description: The audiences to accept, separated by commas. Sessions, keys and devices have the audience aegis.
    Default: aegis
    MinLength: 1

Resources:
  Api:
    Type: AWS::ApiGatewayV2::Api
    Properties:
      Name: !Ref AWS::StackName
      ProtocolType: HTTP

  # Only the function's own account can let this API invoke it: see the output Grant. Until then every request is a 500.
  Authorizer:
    Type: AWS::ApiGatewayV2::Authorizer
    Properties:
      ApiId: !Ref Api
      Name: Aegis
      AuthorizerType: REQUEST
      AuthorizerUri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${AuthorizerArn}/invocations"
      AuthorizerPayloadFormatVersion: "2.0"
      EnableSimpleResponses: true
      # No identity source, so that a cookie or a header will do. No cache, so that revocation is immediate.
      AuthorizerResultTtlInSeconds: 0

  Route:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: GET /hello
      AuthorizationType: CUSTOM
      AuthorizerId: !Ref Authorizer
      Target: !Sub "integrations/${Integration}"

  Integration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt Hello.Arn
      PayloadFormatVersion: "2.0"

  Stage:
    Type: AWS::ApiGatewayV2::Stage
    Properties:
      ApiId: !Ref Api
      StageName: $default
      AutoDeploy: true
      StageVariables: {aegis_response: simple, aegis_audience: !Ref Audience}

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

  HelloPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref Hello
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"

Outputs:
  Url:
    Value: !Sub "${Api.ApiEndpoint}/hello"
  Grant:
    Description: Run this once with the credentials of Aegis's account. It admits this API's authorizer and no other.
    Value: !Sub >-
      aws lambda add-permission --region ${AWS::Region} --function-name ${AuthorizerArn}
      --statement-id api-${AWS::AccountId}-${Api} --action lambda:InvokeFunction --principal apigateway.amazonaws.com
      --source-arn arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/authorizers/${Authorizer}
