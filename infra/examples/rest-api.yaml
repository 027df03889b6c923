AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A service on a REST API, behind the Aegis authorizer

Parameters:
  AegisStack:
    Type: String
    Description: The name of the Aegis stack, in this account and region.
    Default: aegis

Resources:
  Api:
    Type: AWS::Serverless::Api
    Properties:
      StageName: live
      # Sessions, keys and devices. Add the audience of each OAuth client that may call this API.
      Variables: {aegis_audience: aegis}
      OpenApiVersion: 3.0.1
      EndpointConfiguration: {Type: REGIONAL}
      Auth:
        DefaultAuthorizer: Aegis
        Authorizers:
          # SAM adds the permission with which this API invokes the authorizer.
          Aegis:
            FunctionArn: {Fn::ImportValue: !Sub "${AegisStack}-AuthorizerArn"}
            # A TOKEN authorizer would see neither cookies nor the client's address.
            FunctionPayloadType: REQUEST
            # The default is 300 seconds, for which a revoked credential would go on working.
            Identity: {ReauthorizeEvery: 0}
      # The gateway's refusals, in the shape of Aegis's own.
      GatewayResponses:
        UNAUTHORIZED:
          StatusCode: 401
          ResponseParameters:
            Headers: {WWW-Authenticate: "'Bearer'"}
          ResponseTemplates:
            application/json: >-
              {"error": "unauthorized", "detail": "Invalid credentials", "request_id": "$context.requestId"}
        ACCESS_DENIED:
          StatusCode: 403
          ResponseTemplates:
            application/json: >-
              {"error": "$context.authorizer.error", "detail": "$context.authorizer.detail",
              "request_id": "$context.authorizer.request_id"}
        AUTHORIZER_FAILURE:
          StatusCode: 503
          ResponseParameters:
            Headers: {Retry-After: "'1'"}
          ResponseTemplates:
            application/json: >-
              {"error": "unavailable", "detail": "The credential cannot be checked just now",
              "request_id": "$context.requestId"}
        AUTHORIZER_CONFIGURATION_ERROR:
          StatusCode: 503
          ResponseParameters:
            Headers: {Retry-After: "'1'"}
          ResponseTemplates:
            application/json: >-
              {"error": "unavailable", "detail": "The authorizer cannot be invoked", "request_id": "$context.requestId"}

  Hello:
    Type: AWS::Serverless::Function
    Properties:
      Runtime: python3.13
      Handler: index.handler
      InlineCode: |
        import json

        def handler(event, context):
            caller = event["requestContext"]["authorizer"]
            body = {"hello": caller["email"], "permissions": caller["permissions"].split()}
            return {"statusCode": 200, "body": json.dumps(body)}
      Events:
        Hello:
          Type: Api
          Properties: {RestApiId: !Ref Api, Method: GET, Path: /hello}

Outputs:
  Url:
    Value: !Sub "https://${Api}.execute-api.${AWS::Region}.${AWS::URLSuffix}/live/hello"
