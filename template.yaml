AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Aegis identity service

# `aegis dev` reads its routes, tables, settings and IAM policies from this file.

# The linter takes `DependsOn: Bootstrap` for redundant beside a GetAtt, though that one counts only with a proxy.
Metadata: {cfn-lint: {config: {ignore_checks: [W3005]}}}

Parameters:
  AdminEmail:
    Type: String
    Description: The first super admin. The generated password is in the secret that the FirstAdminSecret output names.
    AllowedPattern: "[^@ ]+@[^@ ]+"
  Architecture:
    Type: String
    Description: Must be what `make package` built for.
    Default: x86_64
    AllowedValues: [x86_64, arm64]
  DomainName:
    Type: String
    Description: An optional custom domain, such as id.example.com.
    Default: ""
    AllowedPattern: "[a-z0-9.-]*"
  CertificateArn:
    Type: String
    Description: The ACM certificate for DomainName, in this region.
    Default: ""
  PublicUrl:
    Type: String
    Description: The address that clients use, if your own proxy stands in front. It becomes the token issuer.
    Default: ""
    AllowedPattern: "(https://[a-z0-9.-]+(:[0-9]+)?)?"
  MailFrom:
    Type: String
    Description: The sender of mail, verified in SES unless SmtpSecretArn is set. Empty means that no mail is sent.
    Default: ""
    AllowedPattern: '([\w.+-]+@[\w.-]+|("[^"\\]+"|[^<>@,;:"()\[\]\\]+) <[\w.+-]+@[\w.-]+>)?'
    ConstraintDescription: must be an address, or Name <address>
  SmtpSecretArn:
    Type: String
    Description: A secret that holds {"url":"smtps://user:password@host"}, to send by SMTP instead of SES.
    Default: ""
  AlarmTopicArn:
    Type: String
    Description: An SNS topic for the alarms.
    Default: ""
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 3653]
  AuditTableClass:
    Type: String
    Description: The default pays less for storage and more for requests. STANDARD is cheaper if entries are kept under four months.
    Default: STANDARD_INFREQUENT_ACCESS
    AllowedValues: [STANDARD_INFREQUENT_ACCESS, STANDARD]
  ArchiveLockMode:
    Type: String
    Description: COMPLIANCE lets nobody delete sealed audit entries early, not even the root user. Choose GOVERNANCE for a trial.
    Default: COMPLIANCE
    AllowedValues: [COMPLIANCE, GOVERNANCE]
  RotationDays:
    Type: Number
    Description: How often the key rings get a new key.
    Default: 30
    MinValue: 7
    MaxValue: 365
  ThrottleRate:
    Type: Number
    Description: Requests a second that the API accepts on each of its routes, from all callers together.
    Default: 1000
  ThrottleBurst:
    Type: Number
    Default: 1000
  AuthorizerReservedConcurrency:
    Type: Number
    Description: Concurrency that is kept for the authorizer, and is also its most. 0 means none; a new account has none to spare.
    Default: 0
    MinValue: 0
  AuthorizerResponse:
    Type: String
    Description: How the authorizer answers HTTP API payload 2.0, unless the stage variable aegis_response says.
    Default: simple
    AllowedValues: [simple, policy]
  AuthorizerUnauthorized:
    Type: String
    Description: How the authorizer refuses a dead credential on an HTTP API.
    Default: "401"
    AllowedValues: ["401", "403"]
  AuthorizerAudience:
    Type: String
    Description: Audiences that the authorizer accepts, unless the stage variable aegis_audience says. Empty means any.
    Default: ""
  HookFunctionArns:
    Type: String
    Description: Comma-separated ARNs of the Lambda functions that may be set as hooks. Aegis can invoke no other.
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:lambda:[a-z0-9-]+:[0-9]{12}:function:[A-Za-z0-9_:$-]+(,arn:[a-z-]+:lambda:[a-z0-9-]+:[0-9]{12}:function:[A-Za-z0-9_:$-]+)*)?"
  CorsOrigins:
    Type: String
    Description: Comma-separated origins whose pages may call Aegis with cookies.
    Default: ""
    AllowedPattern: "(https?://[a-z0-9.-]+(:[0-9]+)?/?[, ]*)*"
  CookieDomain:
    Type: String
    Description: A parent domain that shares the session cookies. Empty means this host only.
    Default: ""
    AllowedPattern: "[a-z0-9.-]*"
  SecureCookies:
    Type: String
    Description: Whether cookies are marked Secure.
    Default: "auto"
    AllowedValues: [auto, "true", "false"]
  FrontendUrl:
    Type: String
    Description: Where a person lands after signing in.
    Default: "/account/"
    AllowedPattern: "(/|https?://).*"
  BrandName:
    Type: String
    Description: The name on pages and in mail.
    Default: "Aegis"
    MinLength: 1
    MaxLength: 200
  BrandColor:
    Type: String
    Description: The colour of buttons and the logo.
    Default: "#2f54c9"
    AllowedPattern: "#[0-9a-fA-F]{6}"
  RegistrationEnabled:
    Type: String
    Description: Whether anyone may create an account.
    Default: "false"
    AllowedValues: ["true", "false"]
  TenantSelfService:
    Type: String
    Description: Whether a user may make a tenant and own it.
    Default: "false"
    AllowedValues: ["true", "false"]
  MaxTenantsPerUser:
    Type: Number
    Description: How many tenants one user may make.
    Default: 5
    MinValue: 1
    MaxValue: 20
  AccessTokenExpireMinutes:
    Type: Number
    Description: Life of an access token.
    Default: 30
    MinValue: 1
    MaxValue: 1440
  RefreshTokenExpireDays:
    Type: Number
    Description: Life of an unused refresh token.
    Default: 7
    MinValue: 1
    MaxValue: 365
  RefreshReuseGraceSeconds:
    Type: Number
    Description: How long a spent refresh token still yields its successor.
    Default: 10
    MinValue: 0
    MaxValue: 86400
  SessionCookieAge:
    Type: Number
    Description: Absolute life of a session, in seconds.
    Default: 1209600
    MinValue: 1
    MaxValue: 34560000
  SessionIdleSeconds:
    Type: Number
    Description: Idle time-out of a session. 0 turns it off.
    Default: 0
    MinValue: 0
    MaxValue: 34560000
  MaxConcurrentSessions:
    Type: Number
    Description: Sessions for each user. The oldest gives way.
    Default: 5
    MinValue: 1
    MaxValue: 1000
  PasswordMinLength:
    Type: Number
    Description: Shortest new password.
    Default: 12
    MinValue: 8
    MaxValue: 256
  PasswordRequireUppercase:
    Type: String
    Description: Whether a new password needs an uppercase letter.
    Default: "true"
    AllowedValues: ["true", "false"]
  PasswordRequireLowercase:
    Type: String
    Description: Whether a new password needs a lowercase letter.
    Default: "true"
    AllowedValues: ["true", "false"]
  PasswordRequireDigit:
    Type: String
    Description: Whether a new password needs a digit.
    Default: "true"
    AllowedValues: ["true", "false"]
  PasswordRequireSpecial:
    Type: String
    Description: Whether a new password needs a special character.
    Default: "true"
    AllowedValues: ["true", "false"]
  PasswordRefuseCommon:
    Type: String
    Description: Whether the API, like the hosted pages, refuses a common password or one made of the user's name.
    Default: "false"
    AllowedValues: ["true", "false"]
  HashScheme:
    Type: String
    Description: How new passwords are hashed.
    Default: "argon2id"
    AllowedValues: [argon2id, bcrypt]
  RateLimitEnabled:
    Type: String
    Description: Whether the per-minute limits apply.
    Default: "true"
    AllowedValues: ["true", "false"]
  LoginRateLimitPerMinute:
    Type: Number
    Description: Failed sign-ins for each address.
    Default: 5
    MinValue: 1
    MaxValue: 1000000000
  RateLimitPerMinute:
    Type: Number
    Description: Unauthenticated requests for each address.
    Default: 100
    MinValue: 1
    MaxValue: 1000000000
  AuthenticatedRateLimitPerMinute:
    Type: Number
    Description: Requests for each user or key.
    Default: 1000
    MinValue: 1
    MaxValue: 1000000000
  LockoutThreshold:
    Type: Number
    Description: Consecutive failures that lock an account.
    Default: 10
    MinValue: 1
    MaxValue: 1000000
  LockoutSeconds:
    Type: Number
    Description: How long a lock lasts.
    Default: 900
    MinValue: 1
    MaxValue: 2592000
  AuditRetentionDays:
    Type: Number
    Description: How long audit entries and their locked archive are kept.
    Default: 400
    MinValue: 1
    MaxValue: 3650
  AuditSealSeconds:
    Type: Number
    Description: The period that one audit checkpoint seals.
    Default: 3600
    MinValue: 300
    MaxValue: 86400
  AlertEmail:
    Type: String
    Description: Gets security notifications. Empty means the platform admins.
    Default: ""
    AllowedPattern: "([^@ ]+@[^@ ]+)?"
  TrustedProxySecret:
    Type: String
    Description: What your proxy sends in X-Aegis-Proxy-Secret; 32 characters or more.
    Default: ""
    AllowedPattern: "([!-~]{32,})?"
    NoEcho: true
  TrustedProxyHeader:
    Type: String
    Description: The header in which that proxy names the client.
    Default: "x-forwarded-for"
    AllowedPattern: "[A-Za-z0-9-]+"
  LogLevel:
    Type: String
    Description: Verbosity of the logs.
    Default: "info"
    AllowedValues: [error, warn, info, debug, trace]

Rules:
  DomainNeedsCertificate:
    RuleCondition: !Not [!Equals [!Ref DomainName, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref CertificateArn, ""]]
        AssertDescription: DomainName needs a CertificateArn.
  SmtpNeedsSender:
    RuleCondition: !Not [!Equals [!Ref SmtpSecretArn, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref MailFrom, ""]]
        AssertDescription: SmtpSecretArn needs a MailFrom.
  CookieDomainNeedsDomain:
    RuleCondition: !Not [!Equals [!Ref CookieDomain, ""]]
    Assertions:
      - Assert: !Or [!Not [!Equals [!Ref DomainName, ""]], !Not [!Equals [!Ref PublicUrl, ""]]]
        AssertDescription: CookieDomain needs a DomainName or a PublicUrl.

Conditions:
  HasDomain: !Not [!Equals [!Ref DomainName, ""]]
  HasPublicUrl: !Not [!Equals [!Ref PublicUrl, ""]]
  HasProxy: !Not [!Equals [!Ref TrustedProxySecret, ""]]
  ReservesAuthorizer: !Not [!Equals [!Ref AuthorizerReservedConcurrency, 0]]
  HasHookFunctions: !Not [!Equals [!Ref HookFunctionArns, ""]]
  HasSmtp: !Not [!Equals [!Ref SmtpSecretArn, ""]]
  HasAlarmTopic: !Not [!Equals [!Ref AlarmTopicArn, ""]]

Globals:
  Function:
    Runtime: provided.al2023
    Handler: bootstrap
    Architectures: [!Ref Architecture]
    Timeout: 29
    Environment:
      Variables:
        AEGIS_ENV: production
        AEGIS_STACK: !Ref AWS::StackName
        AEGIS_PUBLIC_URL: !If
          - HasPublicUrl
          - !Ref PublicUrl
          - !If [HasDomain, !Sub "https://${DomainName}", !GetAtt Api.ApiEndpoint]
        AEGIS_SOCKET_URL: !Sub "${SocketApi.ApiEndpoint}/live"
        AEGIS_TABLE: !Ref MainTable
        AEGIS_AUDIT_TABLE: !Ref AuditTable
        CORS_ORIGINS: !Ref CorsOrigins
        COOKIE_DOMAIN: !Ref CookieDomain
        SECURE_COOKIES: !Ref SecureCookies
        FRONTEND_URL: !Ref FrontendUrl
        BRAND_NAME: !Ref BrandName
        BRAND_COLOR: !Ref BrandColor
        REGISTRATION_ENABLED: !Ref RegistrationEnabled
        TENANT_SELF_SERVICE: !Ref TenantSelfService
        MAX_TENANTS_PER_USER: !Ref MaxTenantsPerUser
        ACCESS_TOKEN_EXPIRE_MINUTES: !Ref AccessTokenExpireMinutes
        REFRESH_TOKEN_EXPIRE_DAYS: !Ref RefreshTokenExpireDays
        REFRESH_REUSE_GRACE_SECONDS: !Ref RefreshReuseGraceSeconds
        SESSION_COOKIE_AGE: !Ref SessionCookieAge
        SESSION_IDLE_SECONDS: !Ref SessionIdleSeconds
        MAX_CONCURRENT_SESSIONS: !Ref MaxConcurrentSessions
        PASSWORD_MIN_LENGTH: !Ref PasswordMinLength
        PASSWORD_REQUIRE_UPPERCASE: !Ref PasswordRequireUppercase
        PASSWORD_REQUIRE_LOWERCASE: !Ref PasswordRequireLowercase
        PASSWORD_REQUIRE_DIGIT: !Ref PasswordRequireDigit
        PASSWORD_REQUIRE_SPECIAL: !Ref PasswordRequireSpecial
        PASSWORD_REFUSE_COMMON: !Ref PasswordRefuseCommon
        PASSWORD_HASH: !Ref HashScheme
        RATE_LIMIT_ENABLED: !Ref RateLimitEnabled
        LOGIN_RATE_LIMIT_PER_MINUTE: !Ref LoginRateLimitPerMinute
        RATE_LIMIT_PER_MINUTE: !Ref RateLimitPerMinute
        AUTHENTICATED_RATE_LIMIT_PER_MINUTE: !Ref AuthenticatedRateLimitPerMinute
        LOCKOUT_THRESHOLD: !Ref LockoutThreshold
        LOCKOUT_SECONDS: !Ref LockoutSeconds
        AUDIT_RETENTION_DAYS: !Ref AuditRetentionDays
        AUDIT_SEAL_SECONDS: !Ref AuditSealSeconds
        ALERT_EMAIL: !Ref AlertEmail
        TRUSTED_PROXY_HEADER: !Ref TrustedProxyHeader
        LOG_LEVEL: !Ref LogLevel

Resources:
  # ---- Data ----

  MainTable:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
        - {AttributeName: list_pk, AttributeType: S}
        - {AttributeName: list_sk, AttributeType: S}
      KeySchema: [{AttributeName: pk, KeyType: HASH}, {AttributeName: sk, KeyType: RANGE}]
      GlobalSecondaryIndexes:
        - IndexName: list
          KeySchema: [{AttributeName: list_pk, KeyType: HASH}, {AttributeName: list_sk, KeyType: RANGE}]
          Projection: {ProjectionType: KEYS_ONLY}
      StreamSpecification: {StreamViewType: KEYS_ONLY}
      TimeToLiveSpecification: {AttributeName: ttl, Enabled: true}
      SSESpecification: {SSEEnabled: true}
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}

  AuditTable:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
      TableClass: !Ref AuditTableClass
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
        - {AttributeName: by_user, AttributeType: S}
        - {AttributeName: by_tenant, AttributeType: S}
        - {AttributeName: by_event, AttributeType: S}
      KeySchema: [{AttributeName: pk, KeyType: HASH}, {AttributeName: sk, KeyType: RANGE}]
      GlobalSecondaryIndexes:
        - IndexName: by_user
          KeySchema: [{AttributeName: by_user, KeyType: HASH}, {AttributeName: sk, KeyType: RANGE}]
          Projection: {ProjectionType: KEYS_ONLY}
        - IndexName: by_tenant
          KeySchema: [{AttributeName: by_tenant, KeyType: HASH}, {AttributeName: sk, KeyType: RANGE}]
          Projection: {ProjectionType: KEYS_ONLY}
        - IndexName: by_event
          KeySchema: [{AttributeName: by_event, KeyType: HASH}, {AttributeName: sk, KeyType: RANGE}]
          Projection: {ProjectionType: KEYS_ONLY}
      StreamSpecification: {StreamViewType: NEW_IMAGE}
      TimeToLiveSpecification: {AttributeName: ttl, Enabled: true}
      SSESpecification: {SSEEnabled: true}
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}

  ArchiveBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      VersioningConfiguration: {Status: Enabled}
      ObjectLockEnabled: true
      ObjectLockConfiguration:
        ObjectLockEnabled: Enabled
        Rule: {DefaultRetention: {Mode: !Ref ArchiveLockMode, Days: !Ref AuditRetentionDays}}
      LifecycleConfiguration:
        Rules:
          - Status: Enabled
            ExpirationInDays: !Ref AuditRetentionDays
            NoncurrentVersionExpiration: {NoncurrentDays: 1}
      BucketEncryption:
        ServerSideEncryptionConfiguration: [{ServerSideEncryptionByDefault: {SSEAlgorithm: AES256}}]
      PublicAccessBlockConfiguration:
        {BlockPublicAcls: true, BlockPublicPolicy: true, IgnorePublicAcls: true, RestrictPublicBuckets: true}

  ArchiveBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref ArchiveBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt ArchiveBucket.Arn, !Sub "${ArchiveBucket.Arn}/*"]
            Condition: {Bool: {aws:SecureTransport: "false"}}

  # The secrets start empty. Bootstrap fills them, so no stack update can replace their values.
  SigningSecret:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: The RSA keys that sign tokens.

  SealingSecret:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: The keys that seal TOTP, webhook and upstream secrets, and sign links and audit checkpoints.

  AdminSecret:
    Type: AWS::SecretsManager::Secret
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: The first super admin's generated password, good for one sign-in.

  Bootstrap:
    Type: Custom::AegisBootstrap
    Properties:
      ServiceToken: !GetAtt RotateFunction.Arn
      ServiceTimeout: 300
      # New code, or a change to one of these settings, runs bootstrap again. Every other function waits for it, so code
      # or a value that cannot start rolls the update back before it serves a request.
      Code: [!Ref RotateCode, !Ref AuthorizerCode]
      TrialAuthorizer: !GetAtt TrialAuthorizerFunction.Arn
      Settings:
        [!Ref Architecture, !Ref DomainName, !Ref PublicUrl, !Ref CorsOrigins, !Ref CookieDomain, !Ref SecureCookies,
         !Ref FrontendUrl, !Ref BrandName, !Ref BrandColor, !Ref RegistrationEnabled, !Ref AccessTokenExpireMinutes,
         !Ref TenantSelfService, !Ref MaxTenantsPerUser,
         !Ref RefreshTokenExpireDays, !Ref RefreshReuseGraceSeconds, !Ref SessionCookieAge, !Ref SessionIdleSeconds,
         !Ref MaxConcurrentSessions, !Ref PasswordMinLength, !Ref PasswordRequireUppercase,
         !Ref PasswordRequireLowercase, !Ref PasswordRequireDigit, !Ref PasswordRequireSpecial,
         !Ref PasswordRefuseCommon, !Ref HashScheme, !Ref RateLimitEnabled, !Ref LoginRateLimitPerMinute,
         !Ref RateLimitPerMinute, !Ref AuthenticatedRateLimitPerMinute, !Ref LockoutThreshold, !Ref LockoutSeconds,
         !Ref AuditRetentionDays, !Ref AuditSealSeconds, !Ref AlertEmail, !Ref TrustedProxyHeader, !Ref LogLevel,
         !Ref AuthorizerResponse, !Ref AuthorizerUnauthorized, !Ref AuthorizerAudience]
      ProxySecret: !Ref TrustedProxySecret

  # No function uses these layers. Each upload gives them a new ARN, which is how Bootstrap learns of new code.
  # A function's version would not do: Lambda refuses to publish one when the same code comes from another S3 key.
  RotateCode:
    Type: AWS::Serverless::LayerVersion
    Properties:
      LayerName: !Sub "${AWS::StackName}-rotate"
      ContentUri: target/lambda/rotate/
      RetentionPolicy: Delete

  AuthorizerCode:
    Type: AWS::Serverless::LayerVersion
    Properties:
      LayerName: !Sub "${AWS::StackName}-authorizer"
      ContentUri: target/lambda/authorizer/
      RetentionPolicy: Delete

  SigningRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Bootstrap, RotatePermission]
    Properties:
      SecretId: !Ref SigningSecret
      RotationLambdaARN: !GetAtt RotateFunction.Arn
      RotateImmediatelyOnUpdate: false
      RotationRules: {AutomaticallyAfterDays: !Ref RotationDays}

  SealingRotation:
    Type: AWS::SecretsManager::RotationSchedule
    DependsOn: [Bootstrap, RotatePermission]
    Properties:
      SecretId: !Ref SealingSecret
      RotationLambdaARN: !GetAtt RotateFunction.Arn
      RotateImmediatelyOnUpdate: false
      RotationRules: {AutomaticallyAfterDays: !Ref RotationDays}

  # ---- Functions ----
  # `make package` builds them, so `sam build` only copies.

  # What it takes to authenticate a caller. It cannot create or widen a credential.
  # One statement must cover all the keys of a batch, so functions that read a user with its attempts repeat some.
  AuthenticatePolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
            Resource: !GetAtt MainTable.Arn
            Condition:
              ForAllValues:StringLike:
                dynamodb:LeadingKeys:
                  ["USER#*", "SESSION#*", "REVOKED#*", "KEY#*", "DEVICE#*", "GRANT#*", "CLIENTSTATUS#*", "TENANT#*",
                   "IPBLOCKS#*", "PUBLICKEYS#*", "SETTINGS#*"]
          - Effect: Allow
            Action: [dynamodb:UpdateItem]
            Resource: !GetAtt MainTable.Arn
            Condition:
              ForAllValues:StringLike:
                dynamodb:LeadingKeys: ["SESSION#*", "KEY#*", "DEVICE#*"]
              ForAllValues:StringEquals:
                dynamodb:Attributes: [pk, sk, rev, last_seen_at, last_used_at]
          - Effect: Allow
            Action: [dynamodb:UpdateItem]
            Resource: !GetAtt MainTable.Arn
            Condition:
              ForAllValues:StringLike:
                dynamodb:LeadingKeys: ["RATE#*"]
          - Effect: Allow
            Action: [dynamodb:PutItem]
            Resource: !GetAtt MainTable.Arn
            Condition:
              ForAllValues:StringLike:
                dynamodb:LeadingKeys: ["DPOP#*"]
          - Effect: Allow
            Action: [dynamodb:PutItem]
            Resource: !GetAtt AuditTable.Arn
            Condition:
              ForAllValues:StringLike:
                dynamodb:LeadingKeys: ["AUDIT#*"]

  # For the functions through which someone signs up or in.
  HooksPolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [dynamodb:PutItem]
            Resource: !GetAtt MainTable.Arn
            Condition:
              ForAllValues:StringLike:
                dynamodb:LeadingKeys: ["HOOKFAILURE#*"]
          - !If
            - HasHookFunctions
            - {Effect: Allow, Action: [lambda:InvokeFunction], Resource: !Split [",", !Ref HookFunctionArns]}
            - !Ref AWS::NoValue

  AuthorizerFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/authorizer/
      MemorySize: 256
      Timeout: 10
      ReservedConcurrentExecutions: !If [ReservesAuthorizer, !Ref AuthorizerReservedConcurrency, !Ref AWS::NoValue]
      LoggingConfig: {LogGroup: !Ref AuthorizerLogs}
      Environment:
        Variables:
          TRUSTED_PROXY_DIGEST: !If [HasProxy, !GetAtt Bootstrap.ProxyDigest, ""]
          AUTHORIZER_RESPONSE: !Ref AuthorizerResponse
          AUTHORIZER_UNAUTHORIZED: !Ref AuthorizerUnauthorized
          AUTHORIZER_AUDIENCE: !Ref AuthorizerAudience
      Policies:
        - !Ref AuthenticatePolicy

  # The authorizer's twin, which is updated first. Only Bootstrap calls it, to see it refuse a key that does not exist.
  TrialAuthorizerFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/authorizer/
      MemorySize: 256
      Timeout: 10
      LoggingConfig: {LogGroup: !Ref TrialAuthorizerLogs}
      Environment:
        Variables:
          AUTHORIZER_RESPONSE: !Ref AuthorizerResponse
          AUTHORIZER_UNAUTHORIZED: !Ref AuthorizerUnauthorized
          AUTHORIZER_AUDIENCE: !Ref AuthorizerAudience
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["KEY#*", "TENANT#*", "IPBLOCKS#*", "PUBLICKEYS#*", "SETTINGS#*"]

  LoginFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/login/
      MemorySize: 1769 # one full vCPU, for password hashing
      LoggingConfig: {LogGroup: !Ref LoginLogs}
      Environment:
        Variables:
          TRUSTED_PROXY_DIGEST: !If [HasProxy, !GetAtt Bootstrap.ProxyDigest, ""]
          AEGIS_SIGNING_SECRET: !Ref SigningSecret
          AEGIS_SEALING_SECRET: !Ref SealingSecret
      Policies:
        - !Ref AuthenticatePolicy
        - !Ref HooksPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["CLAIM#*", "ATTEMPTS#*", "PENDING#*", "LINK#*", "CEREMONY#*", "PASSKEY#*", "SIGNIN#*", "KEYREVIEW#*",
                     "MOVED#*", "INVITATION#*", "USER#*", "TENANT#*", "IPBLOCKS#*", "PUBLICKEYS#*", "SETTINGS#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["USER#*", "CLAIM#*", "MEMBER#*", "SESSION#*", "REVOKED#*", "ATTEMPTS#*", "PENDING#*",
                     "CEREMONY#*", "PASSKEY#*", "TICKET#*", "JOB#*", "KEYREVIEW#*", "SPENTID#*", "MOVED#*", "INVITATION#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["PENDING#*", "LINK#*", "CEREMONY#*", "PASSKEY#*", "CLAIM#*", "UPSTREAM#*", "KEYREVIEW#*", "INVITATION#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub "${MainTable.Arn}/index/list"
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["KEYS#*", "DEVICES#*"]
            - Effect: Allow
              Action: [dynamodb:ConditionCheckItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["USER#*", "CLAIM#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource: [!Ref SigningSecret, !Ref SealingSecret]

  KeysFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/keys/
      MemorySize: 256
      LoggingConfig: {LogGroup: !Ref KeysLogs}
      Environment:
        Variables:
          TRUSTED_PROXY_DIGEST: !If [HasProxy, !GetAtt Bootstrap.ProxyDigest, ""]
      Policies:
        - !Ref AuthenticatePolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["ENROLLMENT#*", "SIGNIN#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem, dynamodb:DeleteItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["KEY#*", "DEVICE#*", "ENROLLMENT#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["JOB#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub "${MainTable.Arn}/index/list"
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["KEYS#*", "DEVICES#*", "ENROLLMENTS#*"]

  AdminFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/admin/
      MemorySize: 1769 # one full vCPU, for password hashing
      LoggingConfig: {LogGroup: !Ref AdminLogs}
      Environment:
        Variables:
          TRUSTED_PROXY_DIGEST: !If [HasProxy, !GetAtt Bootstrap.ProxyDigest, ""]
          HOOK_FUNCTION_ARNS: !Ref HookFunctionArns
          AEGIS_SEALING_SECRET: !Ref SealingSecret
      Policies:
        - !Ref AuthenticatePolicy
        - !Ref HooksPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["CLAIM#*", "ATTEMPTS#*", "RESOURCE#*", "WEBHOOK#*", "DELIVERY#*", "NOTIFICATION#*", "REMOVAL#*",
                     "HOOKFAILURE#*", "SPENTID#*", "MOVED#*", "PASSKEY#*", "INVITATION#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["WEBHOOK#*", "DELIVERY#*", "NOTIFICATION#*", "COUNTS#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["USER#*", "CLAIM#*", "MEMBER#*", "TENANT#*", "RESOURCE#*", "IPBLOCKS#*", "WEBHOOK#*",
                     "DELIVERY#*", "NOTIFICATION#*", "JOB#*", "REMOVAL#*", "ATTEMPTS#*", "SETTINGS#*", "SPENTID#*",
                     "PASSKEY#*", "INVITATION#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["USER#*", "CLAIM#*", "MEMBER#*", "TENANT#*", "RESOURCE#*", "WEBHOOK#*", "UPSTREAM#*", "INVITATION#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub "${MainTable.Arn}/index/list"
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["USERS#*", "MEMBERS#*", "TENANTS#*", "WEBHOOKS#*", "NOTIFICATIONS#*", "INVITATIONS#*"]
            - Effect: Allow
              Action: [dynamodb:ConditionCheckItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["USER#*", "CLAIM#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource: [!Ref SealingSecret]

  AuditFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/audit/
      MemorySize: 512
      LoggingConfig: {LogGroup: !Ref AuditLogs}
      Environment:
        Variables:
          TRUSTED_PROXY_DIGEST: !If [HasProxy, !GetAtt Bootstrap.ProxyDigest, ""]
          AEGIS_SEALING_SECRET: !Ref SealingSecret
          AEGIS_ARCHIVE_BUCKET: !Ref ArchiveBucket
      Policies:
        - !Ref AuthenticatePolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:Query, dynamodb:BatchGetItem]
              Resource: !GetAtt AuditTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["AUDIT#*", "CHECKPOINT#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub "${AuditTable.Arn}/index/*"
            - Effect: Allow
              Action: [s3:GetObject]
              Resource: !Sub "${ArchiveBucket.Arn}/audit/*"
            # Without this, S3 answers 403 and not 404 for an object that is not there.
            - Effect: Allow
              Action: [s3:ListBucket]
              Resource: !GetAtt ArchiveBucket.Arn
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource: [!Ref SealingSecret]

  SsoFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/sso/
      MemorySize: 512
      LoggingConfig: {LogGroup: !Ref SsoLogs}
      Environment:
        Variables:
          TRUSTED_PROXY_DIGEST: !If [HasProxy, !GetAtt Bootstrap.ProxyDigest, ""]
          AEGIS_SIGNING_SECRET: !Ref SigningSecret
          AEGIS_SEALING_SECRET: !Ref SealingSecret
      Policies:
        - !Ref AuthenticatePolicy
        - !Ref HooksPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["CLAIM#*", "ATTEMPTS#*", "SAML#*", "SPKEY#*", "PROVIDER#*", "SIGNIN#*", "FLOW#*",
                     "USER#*", "TENANT#*", "IPBLOCKS#*", "PUBLICKEYS#*", "SETTINGS#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub "${MainTable.Arn}/index/list"
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["PROVIDERS#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["USER#*", "CLAIM#*", "MEMBER#*", "SESSION#*", "ATTEMPTS#*", "PENDING#*", "SAML#*", "SPKEY#*",
                     "PROVIDER#*", "SIGNIN#*", "FLOW#*", "ASSERTION#*", "UPSTREAM#*", "JOB#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["CLAIM#*", "MEMBER#*", "SAML#*", "PROVIDER#*", "FLOW#*", "UPSTREAM#*"]
            - Effect: Allow
              Action: [dynamodb:ConditionCheckItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["CLAIM#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource: [!Ref SigningSecret, !Ref SealingSecret]

  OidcFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/oidc/
      MemorySize: 512
      LoggingConfig: {LogGroup: !Ref OidcLogs}
      Environment:
        Variables:
          TRUSTED_PROXY_DIGEST: !If [HasProxy, !GetAtt Bootstrap.ProxyDigest, ""]
          AEGIS_SIGNING_SECRET: !Ref SigningSecret
          AEGIS_SEALING_SECRET: !Ref SealingSecret
      Policies:
        - !Ref AuthenticatePolicy
        - !Ref HooksPolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["ATTEMPTS#*", "CLIENT#*", "CODE#*", "DEVICECODE#*", "SPENTID#*",
                     "USER#*", "TENANT#*", "IPBLOCKS#*", "PUBLICKEYS#*", "SETTINGS#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub "${MainTable.Arn}/index/list"
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["CLIENTS#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["USER#*", "SESSION#*", "REVOKED#*", "ATTEMPTS#*", "CLIENT#*", "CLIENTSTATUS#*", "CLIENTJTI#*",
                     "GRANT#*", "CODE#*", "DEVICECODE#*", "JOB#*", "SPENTID#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["CLIENT#*", "CLIENTSTATUS#*", "GRANT#*", "DEVICECODE#*"]
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource: [!Ref SigningSecret, !Ref SealingSecret]

  ConsoleFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/console/
      MemorySize: 128
      LoggingConfig: {LogGroup: !Ref ConsoleLogs}

  SocketFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/socket/
      MemorySize: 128
      LoggingConfig: {LogGroup: !Ref SocketLogs}
      Policies:
        - !Ref AuthenticatePolicy
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["TICKET#*", "CONNECTION#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["SOCKET#*", "CONNECTION#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["TICKET#*", "SOCKET#*", "CONNECTION#*"]
            - Effect: Allow
              Action: [dynamodb:ConditionCheckItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["USER#*"]

  WorkerFunction:
    Type: AWS::Serverless::Function
    DependsOn: Bootstrap
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/worker/
      MemorySize: 1769 # one full vCPU, which sealing needs at the audit table's top rate
      Timeout: 120
      LoggingConfig: {LogGroup: !Ref WorkerLogs}
      Environment:
        Variables:
          AEGIS_SIGNING_SECRET: !Ref SigningSecret
          AEGIS_SEALING_SECRET: !Ref SealingSecret
          AEGIS_ARCHIVE_BUCKET: !Ref ArchiveBucket
          AEGIS_SMTP_SECRET: !Ref SmtpSecretArn
          MAIL_FROM: !Ref MailFrom
          AWS_ENDPOINT_URL_APIGATEWAYMANAGEMENTAPI: !Sub "https://${SocketApi}.execute-api.${AWS::Region}.${AWS::URLSuffix}/live"
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["USER#*", "CLAIM#*", "SESSION#*", "TENANT#*", "JOB#*", "WEBHOOK#*",
                     "DELIVERY#*", "COUNTS#*", "TALLY#*", "NETWORKS#*", "SEEN#*", "SIGNIN#*", "SETTINGS#*",
                     "CLIENTSTATUS#*", "PUBLICKEYS#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["WEBHOOK#*", "SOCKET#*", "PASSKEY#*", "UPSTREAM#*", "SESSION#*", "SAML#*", "SPKEY#*", "SIGNIN#*",
                     "ATTEMPTS#*"]
            - Effect: Allow
              Action: [dynamodb:Query]
              Resource: !Sub "${MainTable.Arn}/index/list"
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["DUE#*", "LANES#*", "MEMBERS#*", "KEYS#*", "DEVICES#*", "ENROLLMENTS#*", "CLIENTS#*", "PROVIDERS#*",
                     "RESOURCES#*", "NOTIFICATIONS#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["USER#*", "SESSION#*", "JOB#*", "LINK#*", "DELIVERY#*", "NOTIFICATION#*", "COUNTS#*", "TALLY#*",
                     "NETWORKS#*", "SEEN#*", "WEBHOOK#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["MEMBER#*", "SESSION#*", "JOB#*", "LINK#*", "SOCKET#*", "KEY#*", "PASSKEY#*", "UPSTREAM#*",
                     "WEBHOOK#*", "DEVICE#*", "CLIENT#*", "CLIENTSTATUS#*", "PROVIDER#*", "SAML#*", "SPKEY#*",
                     "SIGNIN#*", "ENROLLMENT#*", "RESOURCE#*", "NOTIFICATION#*", "REMOVAL#*", "CLAIM#*",
                     "ATTEMPTS#*"]
            - Effect: Allow
              Action: [dynamodb:UpdateItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["RATE#*"]
            - Effect: Allow
              Action: [dynamodb:Query, dynamodb:PutItem]
              Resource: !GetAtt AuditTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["AUDIT#*", "CHECKPOINT#*"]
            - Effect: Allow
              Action: [dynamodb:DescribeStream, dynamodb:GetRecords, dynamodb:GetShardIterator, dynamodb:ListStreams]
              Resource: [!GetAtt MainTable.StreamArn, !GetAtt AuditTable.StreamArn]
            - Effect: Allow
              Action: [s3:GetObject, s3:PutObject]
              Resource: !Sub "${ArchiveBucket.Arn}/audit/*"
            - Effect: Allow
              Action: [s3:ListBucket]
              Resource: !GetAtt ArchiveBucket.Arn
            - Effect: Allow
              Action: [sqs:SendMessage]
              Resource: !GetAtt DeadLetters.Arn
            - Effect: Allow
              Action: [execute-api:ManageConnections]
              Resource: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${SocketApi}/live/*"
            - Effect: Allow
              Action: [secretsmanager:GetSecretValue]
              Resource: [!Ref SigningSecret, !Ref SealingSecret]
            - !If
              - HasSmtp
              - {Effect: Allow, Action: [secretsmanager:GetSecretValue], Resource: !Ref SmtpSecretArn}
              - Effect: Allow
                Action: [ses:SendEmail, ses:SendRawEmail]
                Resource:
                  - !Sub "arn:${AWS::Partition}:ses:${AWS::Region}:${AWS::AccountId}:identity/*"
                  - !Sub "arn:${AWS::Partition}:ses:${AWS::Region}:${AWS::AccountId}:configuration-set/*"

  RotateFunction:
    Type: AWS::Serverless::Function
    Metadata: {SkipBuild: true}
    Properties:
      CodeUri: target/lambda/rotate/
      MemorySize: 1769 # one full vCPU, for RSA key generation and password hashing
      Timeout: 60
      LoggingConfig: {LogGroup: !Ref RotateLogs}
      Environment:
        Variables:
          AEGIS_SIGNING_SECRET: !Ref SigningSecret
          AEGIS_SEALING_SECRET: !Ref SealingSecret
          AEGIS_ADMIN_SECRET: !Ref AdminSecret
          AEGIS_ADMIN_EMAIL: !Ref AdminEmail
      Policies:
        - Statement:
            - Effect: Allow
              Action: [dynamodb:GetItem, dynamodb:BatchGetItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["PUBLICKEYS#*", "TENANT#*", "USER#*", "CLAIM#*", "IPBLOCKS#*", "SETTINGS#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys:
                    ["PUBLICKEYS#*", "TENANT#*", "USER#*", "CLAIM#*", "MEMBER#*", "IPBLOCKS#*", "SETTINGS#*", "JOB#*"]
            - Effect: Allow
              Action: [dynamodb:DeleteItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["ATTEMPTS#*", "CLAIM#*", "UPSTREAM#*"]
            - Effect: Allow
              Action: [dynamodb:ConditionCheckItem]
              Resource: !GetAtt MainTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["CLAIM#*"]
            - Effect: Allow
              Action: [dynamodb:PutItem]
              Resource: !GetAtt AuditTable.Arn
              Condition:
                ForAllValues:StringLike:
                  dynamodb:LeadingKeys: ["AUDIT#*"]
            - Effect: Allow
              Action:
                - secretsmanager:DescribeSecret
                - secretsmanager:GetSecretValue
                - secretsmanager:PutSecretValue
                - secretsmanager:UpdateSecretVersionStage
              Resource: [!Ref SigningSecret, !Ref SealingSecret, !Ref AdminSecret]
            - Effect: Allow
              Action: [lambda:InvokeFunction]
              Resource: !GetAtt TrialAuthorizerFunction.Arn

  AuthorizerLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  TrialAuthorizerLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  LoginLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  KeysLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  AdminLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  AuditLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  SsoLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  OidcLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  ConsoleLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  SocketLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  WorkerLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}
  RotateLogs: {Type: AWS::Logs::LogGroup, Properties: {RetentionInDays: !Ref LogRetentionDays}}

  RotatePermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref RotateFunction
      Action: lambda:InvokeFunction
      Principal: secretsmanager.amazonaws.com
      SourceAccount: !Ref AWS::AccountId

  # ---- What feeds the worker ----

  DeadLetters:
    Type: AWS::SQS::Queue
    Properties: {MessageRetentionPeriod: 1209600, SqsManagedSseEnabled: true}

  JobStream:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref WorkerFunction
      EventSourceArn: !GetAtt MainTable.StreamArn
      StartingPosition: TRIM_HORIZON
      BatchSize: 25
      ParallelizationFactor: 10
      FunctionResponseTypes: [ReportBatchItemFailures]
      BisectBatchOnFunctionError: true
      MaximumRetryAttempts: 5
      MaximumRecordAgeInSeconds: 21600
      DestinationConfig: {OnFailure: {Destination: !GetAtt DeadLetters.Arn}}
      FilterCriteria:
        Filters: [{Pattern: '{"eventName":["INSERT"],"dynamodb":{"Keys":{"pk":{"S":[{"prefix":"JOB#"}]},"sk":{"S":[{"prefix":"-"},{"prefix":"mail:"}]}}}}'}]

  # A reader of its own, so that mail never waits for a webhook's receiver. A stream serves two readers at most.
  DeliveryStream:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref WorkerFunction
      EventSourceArn: !GetAtt MainTable.StreamArn
      StartingPosition: TRIM_HORIZON
      BatchSize: 25
      ParallelizationFactor: 10
      FunctionResponseTypes: [ReportBatchItemFailures]
      BisectBatchOnFunctionError: true
      MaximumRetryAttempts: 5
      MaximumRecordAgeInSeconds: 21600
      DestinationConfig: {OnFailure: {Destination: !GetAtt DeadLetters.Arn}}
      FilterCriteria:
        Filters: [{Pattern: '{"eventName":["INSERT"],"dynamodb":{"Keys":{"pk":{"S":[{"prefix":"JOB#"}]},"sk":{"S":[{"prefix":"webhooks:"}]}}}}'}]

  AuditStream:
    Type: AWS::Lambda::EventSourceMapping
    Properties:
      FunctionName: !Ref WorkerFunction
      EventSourceArn: !GetAtt AuditTable.StreamArn
      StartingPosition: TRIM_HORIZON
      BatchSize: 100
      FunctionResponseTypes: [ReportBatchItemFailures]
      BisectBatchOnFunctionError: true
      MaximumRetryAttempts: 5
      MaximumRecordAgeInSeconds: 21600
      DestinationConfig: {OnFailure: {Destination: !GetAtt DeadLetters.Arn}}
      FilterCriteria:
        Filters: [{Pattern: '{"eventName":["INSERT"],"dynamodb":{"Keys":{"pk":{"S":[{"prefix":"AUDIT#"}]}}}}'}]

  WorkerSchedule:
    Type: AWS::Events::Rule
    DependsOn: Bootstrap
    Properties:
      ScheduleExpression: rate(1 minute)
      Targets: [{Id: worker, Arn: !GetAtt WorkerFunction.Arn}]

  WorkerPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref WorkerFunction
      Action: lambda:InvokeFunction
      Principal: events.amazonaws.com
      SourceArn: !GetAtt WorkerSchedule.Arn

  # ---- The HTTP API ----
  # The API names no function and the functions name only the API, so its address reaches them without a cycle.

  Api:
    Type: AWS::ApiGatewayV2::Api
    Properties:
      Name: !Ref AWS::StackName
      ProtocolType: HTTP
      DisableExecuteApiEndpoint: !If [HasDomain, true, false]

  ApiStage:
    Type: AWS::ApiGatewayV2::Stage
    Properties:
      ApiId: !Ref Api
      StageName: $default
      AutoDeploy: true
      DefaultRouteSettings: {ThrottlingRateLimit: !Ref ThrottleRate, ThrottlingBurstLimit: !Ref ThrottleBurst}

  Domain:
    Type: AWS::ApiGatewayV2::DomainName
    Condition: HasDomain
    # The linter tries the empty default, which the DomainNeedsCertificate rule excludes.
    Metadata: {cfn-lint: {config: {ignore_checks: [W1030]}}}
    Properties:
      DomainName: !Ref DomainName
      DomainNameConfigurations: [{CertificateArn: !Ref CertificateArn, EndpointType: REGIONAL, SecurityPolicy: TLS_1_2}]

  DomainMapping:
    Type: AWS::ApiGatewayV2::ApiMapping
    Condition: HasDomain
    Properties: {ApiId: !Ref Api, DomainName: !Ref Domain, Stage: !Ref ApiStage}

  ConsoleIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt ConsoleFunction.Arn
      PayloadFormatVersion: "2.0"
  ConsolePermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref ConsoleFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"
  RouteDefault:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "$default", Target: !Sub "integrations/${ConsoleIntegration}"}

  LoginIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt LoginFunction.Arn
      PayloadFormatVersion: "2.0"
  LoginPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref LoginFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"
  RouteApiBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/{proxy+}", Target: !Sub "integrations/${LoginIntegration}"}
  RouteHealthz:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /healthz", Target: !Sub "integrations/${LoginIntegration}"}
  RouteReadyz:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /readyz", Target: !Sub "integrations/${LoginIntegration}"}
  RouteOpenapiJson:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /openapi.json", Target: !Sub "integrations/${LoginIntegration}"}
  RouteWellKnownJwksJson:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /.well-known/jwks.json", Target: !Sub "integrations/${LoginIntegration}"}
  RouteAssetsBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /assets/{proxy+}", Target: !Sub "integrations/${LoginIntegration}"}
  RouteAdminLogin:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /admin/login", Target: !Sub "integrations/${LoginIntegration}"}
  RouteLogin:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /login", Target: !Sub "integrations/${LoginIntegration}"}
  RouteLoginBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /login/{proxy+}", Target: !Sub "integrations/${LoginIntegration}"}
  RouteMagicLink:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /magic-link", Target: !Sub "integrations/${LoginIntegration}"}
  RouteMagicLinkBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /magic-link/{proxy+}", Target: !Sub "integrations/${LoginIntegration}"}
  RouteLogout:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /logout", Target: !Sub "integrations/${LoginIntegration}"}
  RouteRegister:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /register", Target: !Sub "integrations/${LoginIntegration}"}
  RouteVerifyEmail:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /verify-email", Target: !Sub "integrations/${LoginIntegration}"}
  RouteInvitation:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /invitation", Target: !Sub "integrations/${LoginIntegration}"}
  RouteForgotPassword:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /forgot-password", Target: !Sub "integrations/${LoginIntegration}"}
  RouteResetPasswordKeys:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /reset-password/keys", Target: !Sub "integrations/${LoginIntegration}"}
  RouteResetPassword:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /reset-password", Target: !Sub "integrations/${LoginIntegration}"}
  RouteChangePassword:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /change-password", Target: !Sub "integrations/${LoginIntegration}"}

  KeysIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt KeysFunction.Arn
      PayloadFormatVersion: "2.0"
  KeysPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref KeysFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"
  RouteApiApiKeys:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/api-keys", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiApiKeysBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/api-keys/{proxy+}", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiAuthServiceKeys:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/auth/service-keys", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiAuthServiceKeysBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/auth/service-keys/{proxy+}", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiEnroll:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/enroll", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiEnrollBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/enroll/{proxy+}", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiEnrollmentTokens:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/enrollment-tokens", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiEnrollmentTokensBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/enrollment-tokens/{proxy+}", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiDevices:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/devices", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiDevicesBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/devices/{proxy+}", Target: !Sub "integrations/${KeysIntegration}"}
  RouteApiAuthIntrospect:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/auth/introspect", Target: !Sub "integrations/${KeysIntegration}"}
  RouteEnroll:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /enroll", Target: !Sub "integrations/${KeysIntegration}"}

  AdminIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt AdminFunction.Arn
      PayloadFormatVersion: "2.0"
  AdminPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref AdminFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"
  RouteApiUsers:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/users", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiUsersBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/users/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiTenants:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/tenants", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiTenantsBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/tenants/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiWebhooks:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/webhooks", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiWebhooksBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/webhooks/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiIpBlocks:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/ip-blocks", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiIpBlocksBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/ip-blocks/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiNotifications:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/notifications", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiNotificationsBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/notifications/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiRbacBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/rbac/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiResourcesBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/resources/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiAuthzBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/authz/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiAuthMembershipsBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/auth/memberships/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiInvitations:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/invitations", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiInvitationsBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/invitations/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiAuthTenants:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/auth/tenants", Target: !Sub "integrations/${AdminIntegration}"}
  RouteOrganisationsNew:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /organisations/new", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiSettings:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/settings", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiRoles:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/roles", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiRolesBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/roles/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiHooks:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/hooks", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiHooksBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/hooks/{proxy+}", Target: !Sub "integrations/${AdminIntegration}"}
  RouteApiOverview:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/overview", Target: !Sub "integrations/${AdminIntegration}"}

  AuditIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt AuditFunction.Arn
      PayloadFormatVersion: "2.0"
  AuditPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref AuditFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"
  RouteApiAuditLogs:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/audit-logs", Target: !Sub "integrations/${AuditIntegration}"}
  RouteApiAuditLogsBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/audit-logs/{proxy+}", Target: !Sub "integrations/${AuditIntegration}"}

  SsoIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt SsoFunction.Arn
      PayloadFormatVersion: "2.0"
  SsoPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref SsoFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"
  RouteApiSsoBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/sso/{proxy+}", Target: !Sub "integrations/${SsoIntegration}"}
  RouteAdminLoginSaml:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /admin/login/saml", Target: !Sub "integrations/${SsoIntegration}"}
  RouteAdminLoginOidc:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /admin/login/oidc", Target: !Sub "integrations/${SsoIntegration}"}

  OidcIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref Api
      IntegrationType: AWS_PROXY
      IntegrationUri: !GetAtt OidcFunction.Arn
      PayloadFormatVersion: "2.0"
  OidcPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref OidcFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${Api}/*"
  RouteOauthBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /oauth/{proxy+}", Target: !Sub "integrations/${OidcIntegration}"}
  RouteApiOauthBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /api/v1/oauth/{proxy+}", Target: !Sub "integrations/${OidcIntegration}"}
  RouteWellKnownBelow:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref Api, RouteKey: "ANY /.well-known/{proxy+}", Target: !Sub "integrations/${OidcIntegration}"}

  # ---- The WebSocket API ----

  SocketApi:
    Type: AWS::ApiGatewayV2::Api
    Properties:
      Name: !Sub "${AWS::StackName}-socket"
      ProtocolType: WEBSOCKET
      RouteSelectionExpression: $request.body.action

  SocketIntegration:
    Type: AWS::ApiGatewayV2::Integration
    Properties:
      ApiId: !Ref SocketApi
      IntegrationType: AWS_PROXY
      IntegrationUri: !Sub "arn:${AWS::Partition}:apigateway:${AWS::Region}:lambda:path/2015-03-31/functions/${SocketFunction.Arn}/invocations"
  SocketPermission:
    Type: AWS::Lambda::Permission
    Properties:
      FunctionName: !Ref SocketFunction
      Action: lambda:InvokeFunction
      Principal: apigateway.amazonaws.com
      SourceArn: !Sub "arn:${AWS::Partition}:execute-api:${AWS::Region}:${AWS::AccountId}:${SocketApi}/*"
  SocketConnect:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref SocketApi, RouteKey: $connect, Target: !Sub "integrations/${SocketIntegration}"}
  SocketDisconnect:
    Type: AWS::ApiGatewayV2::Route
    Properties: {ApiId: !Ref SocketApi, RouteKey: $disconnect, Target: !Sub "integrations/${SocketIntegration}"}

  SocketStage:
    Type: AWS::ApiGatewayV2::Stage
    DependsOn: [SocketConnect, SocketDisconnect]
    Properties:
      ApiId: !Ref SocketApi
      StageName: live
      AutoDeploy: true
      DefaultRouteSettings: {ThrottlingRateLimit: !Ref ThrottleRate, ThrottlingBurstLimit: !Ref ThrottleBurst}

  # ---- Alarms ----
  # Lambda's own Errors metric counts each 401 of a REST authorizer, so faults come from our embedded metric.

  FaultAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Requests or jobs are failing for reasons of our own. Search the logs for "fault".
      Namespace: Aegis
      MetricName: Faults
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      Threshold: 5
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  ServerErrorAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The API is answering 5xx, which includes crashed and throttled functions.
      Namespace: AWS/ApiGateway
      MetricName: 5xx
      Dimensions: [{Name: ApiId, Value: !Ref Api}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      Threshold: 5
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  AuthorizerThrottleAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Lambda is throttling the authorizer, so protected services are failing.
      Namespace: AWS/Lambda
      MetricName: Throttles
      Dimensions: [{Name: FunctionName, Value: !Ref AuthorizerFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      Threshold: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  RotationAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A key rotation or the bootstrap failed.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref RotateFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      Threshold: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  WorkerAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The worker is failing, so the audit log may go unsealed.
      Namespace: AWS/Lambda
      MetricName: Errors
      Dimensions: [{Name: FunctionName, Value: !Ref WorkerFunction}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      Threshold: 3
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  StreamAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The worker is five minutes behind a stream, so mail, webhooks or live notices are late.
      Namespace: AWS/Lambda
      MetricName: IteratorAge
      Dimensions: [{Name: FunctionName, Value: !Ref WorkerFunction}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 3
      Threshold: 300000 # milliseconds
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  AgendaAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Mail retries, purges and time-outs are ten minutes overdue, or the schedule has stopped.
      Namespace: Aegis
      MetricName: AgendaAge
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 3
      Threshold: 600
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: breaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  SealAgeAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Sealing of the audit log is ten minutes behind, or has stopped.
      Namespace: Aegis
      MetricName: SealAge
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 3
      Threshold: 600
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: breaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

  DeadLetterAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The worker gave up on stream records.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt DeadLetters.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      Threshold: 1
      ComparisonOperator: GreaterThanOrEqualToThreshold
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], []]

Outputs:
  Issuer:
    Description: The address of the service, and the `iss` of its tokens.
    Value: !If
      - HasPublicUrl
      - !Ref PublicUrl
      - !If [HasDomain, !Sub "https://${DomainName}", !GetAtt Api.ApiEndpoint]
    Export: {Name: !Sub "${AWS::StackName}-Issuer"}
  AuthorizerArn:
    Description: The function that other stacks attach to their APIs.
    Value: !GetAtt AuthorizerFunction.Arn
    Export: {Name: !Sub "${AWS::StackName}-AuthorizerArn"}
  FirstAdminSecret:
    Description: Holds the first super admin's password.
    Value: !Ref AdminSecret
  RotateFunctionName:
    Description: Invoke it for emergency rotation, or to recover the super admin.
    Value: !Ref RotateFunction
  DomainTarget:
    Condition: HasDomain
    Description: Point the custom domain's DNS record here.
    Value: !GetAtt Domain.RegionalDomainName
