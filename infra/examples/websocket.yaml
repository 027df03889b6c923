AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A service on a WebSocket API, behind the Aegis authorizer

Parameters:
  AegisStack:
    Type: String
    Description: The name of the Aegis stack, in this account and region.
    Default: aegis

Resources:
  Api:
    Type: AWS::ApiGatewayV2::Api
    Properties:
      Name: !Ref AWS::StackName
      ProtocolType: WEBSOCKET
      RouteSelectionExpression: $request.body.action

  # No identity source, so that a header or ?access_token= will do. A WebSocket authorizer has no cache.
  Authorizer:
    Type: AWS::ApiGatewayV2::Authorizer
    Properties:
      ApiId: !Ref Api
      Name: Aegis
      AuthorizerType: REQUEST
      AuthorizerUri: !Sub
        - arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${Arn}/invocations
        - Arn: {Fn::ImportValue: !Sub "${AegisStack}-AuthorizerArn"}

  AuthorizerPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: {Fn::ImportValue: !Sub "${AegisStack}-AuthorizerArn"}
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/authorizers/${Authorizer}"

  # The authorizer runs only here. An open socket outlives its credential, for two hours at most.
  Connect:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: $connect
      AuthorizationType: CUSTOM
      AuthorizerId: !Ref Authorizer
      Target: !Sub "integrations/${Integration}"

  Message:
    Type: AWS::ApiGatewayV2::Route
    Properties:
      ApiId: !Ref Api
      RouteKey: $default
      RouteResponseSelectionExpression: $default
      Target: !Sub "integrations/${Integration}"

  Reply:
    Type: AWS::ApiGatewayV2::RouteResponse
    Properties: {ApiId: !Ref Api, RouteId: !Ref Message, RouteResponseKey: $default}

  Integration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${Hello.Arn}/invocations"

  Stage:
    Type: AWS::ApiGatewayV2::Stage
    DependsOn: [Connect, Reply]
    Properties:
      ApiId: !Ref Api
      StageName: live
      AutoDeploy: true
      # Sessions, keys and devices. Add the audience of each OAuth client that may connect.
      StageVariables: {aegis_audience: aegis}

  Hello:
    Type: AWS::Serverless::Function
    Properties:
      Runtime: python3.13
      Handler: index.handler
      InlineCode: |
        import json

        def handler(event, context):
            # Every message carries the context that the authorizer gave at $connect.
            caller = event["requestContext"]["authorizer"]
            return {"statusCode": 200, "body": json.dumps({"hello": caller["email"]})}

  HelloPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref Hello
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"

Outputs:
  Url:
    Value: !Sub "${Api.ApiEndpoint}/live"
