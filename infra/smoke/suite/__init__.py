"""The acceptance suite. It knows a deployment only by what a `Target` says of it."""

from . import account, authorizer, functions, gateway, worker
from .report import Check

# The sealing period and CloudWatch's delays pass while the earlier questions are asked.
CHECKS: dict[str, Check] = {
    "CloudFormation made every resource": account.resources,
    "Bootstrap made the keys and the first admin": functions.bootstrap,
    "Each route reaches its function": gateway.routes,
    "Cookies pass both ways": gateway.cookies,
    "Bodies pass both ways": gateway.bodies,
    "Paths arrive decoded, and queries as sent": gateway.paths,
    "The console's files arrive compressed and immutable": gateway.console_files,
    "The roles allow batches, transactions and index queries": functions.table_access,
    "The sso function seals a secret and reaches a provider": functions.provider,
    "An HTTP API refuses a dead credential with 401": authorizer.http_api,
    "A REST API refuses a dead credential with 401": authorizer.rest_api,
    "A WebSocket API refuses a dead credential with 401": authorizer.websocket_api,
    "DPoP's URL matches at Aegis": authorizer.dpop_at_aegis,
    "DPoP's URL matches at an HTTP API": authorizer.dpop_at_http_api,
    "DPoP's URL matches at a REST API's stage": authorizer.dpop_at_rest_api,
    "The streams bring entries and deliveries to the worker": worker.deliveries,
    "The stream brings jobs to the worker": worker.jobs,
    "The WebSocket API carries the worker's notices": worker.notices,
    "Mail arrives": worker.mail,
    "Secrets Manager drives the rotation": account.rotation,
    "The schedule has the log sealed and archived": worker.sealing,
    "CloudWatch extracts the metrics": account.metrics,
    "An alarm reaches the topic": account.alarm,
    "Each function starts, and has memory to spare": account.memory,
    "The account has concurrency to spare": account.concurrency,
}
