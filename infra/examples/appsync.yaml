AWSTemplateFormatVersion: "2010-09-09"
Description: A GraphQL API on AppSync, behind the Aegis authorizer

Parameters:
  AegisStack:
    Type: String
    Description: The name of the Aegis stack, in this account and region.
    Default: aegis

Resources:
  # AppSync has no stage variables, so the audience is the Aegis stack's AuthorizerAudience. Do not leave that empty.
  Api:
    Type: AWS::AppSync::GraphQLApi
    Properties:
      Name: !Ref AWS::StackName
      AuthenticationType: AWS_LAMBDA
      LambdaAuthorizerConfig:
        AuthorizerUri: {Fn::ImportValue: !Sub "${AegisStack}-AuthorizerArn"}
        # No cache, so that revocation is immediate. Each of the authorizer's answers says so too.
        AuthorizerResultTtlInSeconds: 0

  AuthorizerPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: {Fn::ImportValue: !Sub "${AegisStack}-AuthorizerArn"}
      Action: lambda:InvokeFunction
      Principal: appsync.amazonaws.com
      SourceArn: !GetAtt Api.Arn

  Schema:
    Type: AWS::AppSync::GraphQLSchema
    Properties:
      ApiId: !GetAtt Api.ApiId
      Definition: |
        schema { query: Query }
        type Query { hello: String! }

  Local:
    Type: AWS::AppSync::DataSource
    Properties: {ApiId: !GetAtt Api.ApiId, Name: Local, Type: NONE}

  Hello:
    Type: AWS::AppSync::Resolver
    DependsOn: Schema
    Properties:
      ApiId: !GetAtt Api.ApiId
      TypeName: Query
      FieldName: hello
      DataSourceName: !GetAtt Local.Name
      Runtime: {Name: APPSYNC_JS, RuntimeVersion: 1.0.0}
      Code: |
        export function request(ctx) {
          return { payload: ctx.identity.resolverContext.email };
        }

        export function response(ctx) {
          return ctx.result;
        }

Outputs:
  Url:
    Value: !GetAtt Api.GraphQLUrl
