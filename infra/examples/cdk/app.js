// A service on an HTTP API, behind the Aegis authorizer. `-c aegisStack=name` picks another Aegis stack than `aegis`.

import { App, CfnOutput, Duration, Fn, Stack } from "aws-cdk-lib";
import { HttpApi, HttpMethod } from "aws-cdk-lib/aws-apigatewayv2";
import { HttpLambdaAuthorizer, HttpLambdaResponseType } from "aws-cdk-lib/aws-apigatewayv2-authorizers";
import { HttpLambdaIntegration } from "aws-cdk-lib/aws-apigatewayv2-integrations";
import { Code, Function as Lambda, Runtime } from "aws-cdk-lib/aws-lambda";

const HELLO = `import json

def handler(event, context):
    caller = event["requestContext"]["authorizer"]["lambda"]
    body = {"hello": caller["email"], "permissions": caller["permissions"].split()}
    return {"statusCode": 200, "headers": {"content-type": "application/json"}, "body": json.dumps(body)}
`;

/**
 * An API whose every route is behind the authorizer.
 * @param {Stack} stack
 * @param {string} aegisStack The name of the Aegis stack, in this account and region.
 * @param {string[]} audiences `aegis` is that of sessions, keys and devices. Add each OAuth client's that may call.
 * @returns {HttpApi}
 */
function protectedApi(stack, aegisStack, audiences) {
  const authorizer = Lambda.fromFunctionAttributes(stack, "Authorizer", {
    functionArn: Fn.importValue(`${aegisStack}-AuthorizerArn`),
    // Without this CDK leaves out the permission to invoke it, and every request is a 500.
    sameEnvironment: true,
  });
  const api = new HttpApi(stack, "Api", {
    createDefaultStage: false,
    defaultAuthorizer: new HttpLambdaAuthorizer("Aegis", authorizer, {
      responseTypes: [HttpLambdaResponseType.SIMPLE],
      // CDK's default is five minutes, for which a revoked credential would go on working.
      resultsCacheTtl: Duration.seconds(0),
      // None, so that a cookie or a header will do.
      identitySource: [],
    }),
  });
  api.addStage("Stage", {
    autoDeploy: true,
    stageVariables: { aegis_response: "simple", aegis_audience: audiences.join(",") },
  });
  return api;
}

const app = new App();
const stack = new Stack(app, "hello");
const api = protectedApi(stack, app.node.tryGetContext("aegisStack") ?? "aegis", ["aegis"]);
const hello = new Lambda(stack, "Hello", {
  runtime: Runtime.PYTHON_3_13,
  handler: "index.handler",
  code: Code.fromInline(HELLO),
});
api.addRoutes({ path: "/hello", methods: [HttpMethod.GET], integration: new HttpLambdaIntegration("Hello", hello) });
new CfnOutput(stack, "Url", { value: `${api.apiEndpoint}/hello` });
app.synth();
