"""The stack's stateful resources, made in moto from the transformed template."""

import uuid

from .aws import REGION
from .client import ADMIN
from .events import HOST
from .invoke_api import function_arn
from .template import Template


class Stack:
    def __init__(self, aws, **parameters):
        self.aws, self._id = aws, uuid.uuid4().hex[:12]
        self.template = Template(**{"AdminEmail": ADMIN, "RateLimitEnabled": "false"} | parameters)
        self.values = self.template.values
        self.values |= {"Api.ApiEndpoint": f"https://{HOST}", "SocketApi.ApiEndpoint": f"wss://{HOST}"}
        self.values["TrialAuthorizerFunction.Arn"] = function_arn(f"trial-{self._id}")
        for kind, create in [
            ("AWS::DynamoDB::Table", self._create_table),
            ("AWS::SecretsManager::Secret", self._create_secret),
            ("AWS::S3::Bucket", self._create_bucket),
        ]:
            for logical, properties in self.template.of_type(kind).items():
                name = f"{logical}-{self._id}".lower()
                self.values[logical], self.values[f"{logical}.Arn"] = create(name, properties)

    def _create_table(self, name, properties):
        dynamodb = self.aws.client("dynamodb")
        same = ["AttributeDefinitions", "BillingMode", "GlobalSecondaryIndexes", "KeySchema"]
        stream = {"StreamEnabled": True, **properties["StreamSpecification"]}
        made = dynamodb.create_table(
            TableName=name, StreamSpecification=stream, **{key: properties[key] for key in same}
        )
        dynamodb.update_time_to_live(TableName=name, TimeToLiveSpecification=properties["TimeToLiveSpecification"])
        return name, made["TableDescription"]["TableArn"]

    def _create_secret(self, name, properties):
        arn = self.aws.client("secretsmanager").create_secret(Name=name, **properties)["ARN"]
        return arn, arn

    def _create_bucket(self, name, properties):
        s3, lock = self.aws.client("s3"), properties["ObjectLockConfiguration"]
        retention = lock["Rule"]["DefaultRetention"]
        retention["Days"] = int(retention["Days"])
        s3.create_bucket(Bucket=name, ObjectLockEnabledForBucket=properties["ObjectLockEnabled"])
        s3.put_object_lock_configuration(Bucket=name, ObjectLockConfiguration=lock)
        return name, f"arn:aws:s3:::{name}"

    def environment(self, function):
        """What the template gives the function and no more, with credentials that are held to its role."""
        key = f"{function}-{self._id}"
        self.aws.grants[key] = self.template.grants(function)
        return self.template.environment(function) | {
            "AWS_ACCESS_KEY_ID": key,
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_SESSION_TOKEN": "test",
            "AWS_REGION": REGION,
            "AWS_ENDPOINT_URL": self.aws.url,
            "AWS_ENDPOINT_URL_APIGATEWAYMANAGEMENTAPI": self.aws.url,
        }

    def edges(self):
        """The settings with which `aegis dev` keeps its secrets and its archive here."""
        return {
            "AEGIS_SIGNING_SECRET": self.values["SigningSecret"],
            "AEGIS_SEALING_SECRET": self.values["SealingSecret"],
            "AEGIS_ADMIN_SECRET": self.values["AdminSecret"],
            "AEGIS_ARCHIVE_BUCKET": self.values["ArchiveBucket"],
            "AWS_ENDPOINT_URL_SECRETS_MANAGER": self.aws.url,
            "AWS_ENDPOINT_URL_S3": self.aws.url,
        }

    def items(self, table="MainTable"):
        return self.aws.client("dynamodb").scan(TableName=self.values[table])["Items"]

    def first_admin(self):
        return self.aws.secret(self.values["AdminSecret"])
