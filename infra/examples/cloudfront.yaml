AWSTemplateFormatVersion: "2010-09-09"
Description: CloudFront with AWS WAF in front of Aegis. Deploy it in us-east-1, wherever Aegis is.

Parameters:
  OriginHost:
    Type: String
    Description: The host in the Aegis stack's Issuer before it has a PublicUrl, such as abc123.execute-api.eu-west-1.amazonaws.com.
    AllowedPattern: "[a-z0-9.-]+"
  TrustedProxySecret:
    Type: String
    Description: The same as the Aegis stack's; 32 characters or more.
    AllowedPattern: "[!-~]{32,}"
    NoEcho: true
  DomainName:
    Type: String
    Description: An optional domain, such as id.example.com.
    Default: ""
    AllowedPattern: "[a-z0-9.-]*"
  CertificateArn:
    Type: String
    Description: The ACM certificate for DomainName, in us-east-1.
    Default: ""
  RequestsPerAddress:
    Type: Number
    Description: What one address may send in five minutes. An office or a backend is one address.
    Default: 10000
    MinValue: 100

Rules:
  WafForCloudFrontIsInOneRegion:
    Assertions:
      - Assert: !Equals [!Ref AWS::Region, us-east-1]
        AssertDescription: A web ACL for CloudFront must be made in us-east-1.
  DomainNeedsCertificate:
    RuleCondition: !Not [!Equals [!Ref DomainName, ""]]
    Assertions:
      - Assert: !Not [!Equals [!Ref CertificateArn, ""]]
        AssertDescription: DomainName needs a CertificateArn.

Conditions:
  HasDomain: !Not [!Equals [!Ref DomainName, ""]]

Resources:
  # AWS's core rule set is left out: it blocks bodies over 8 KB, such as SAML responses and imports, and OAuth redirects
  # to loopback. Sampling is off, because a sample holds the request's headers and query, and so its credential.
  Firewall:
    Type: AWS::WAFv2::WebACL
    Properties:
      Scope: CLOUDFRONT
      DefaultAction: {Allow: {}}
      VisibilityConfig: {MetricName: aegis, CloudWatchMetricsEnabled: true, SampledRequestsEnabled: false}
      Rules:
        - Name: Flood
          Priority: 0
          Statement:
            RateBasedStatement: {AggregateKeyType: IP, Limit: !Ref RequestsPerAddress}
          Action:
            Block:
              CustomResponse: {ResponseCode: 429, ResponseHeaders: [{Name: Retry-After, Value: "60"}]}
          VisibilityConfig: {MetricName: flood, CloudWatchMetricsEnabled: true, SampledRequestsEnabled: false}
        - Name: Reputation
          Priority: 1
          Statement:
            ManagedRuleGroupStatement: {VendorName: AWS, Name: AWSManagedRulesAmazonIpReputationList}
          OverrideAction: {None: {}}
          VisibilityConfig: {MetricName: reputation, CloudWatchMetricsEnabled: true, SampledRequestsEnabled: false}
        - Name: BadInputs
          Priority: 2
          Statement:
            ManagedRuleGroupStatement: {VendorName: AWS, Name: AWSManagedRulesKnownBadInputsRuleSet}
          OverrideAction: {None: {}}
          VisibilityConfig: {MetricName: bad-inputs, CloudWatchMetricsEnabled: true, SampledRequestsEnabled: false}

  Distribution:
    Type: AWS::CloudFront::Distribution
    Metadata:
      # CertificateArn's empty default is never used: see the rule DomainNeedsCertificate.
      cfn-lint: {config: {ignore_checks: [W1030]}}
    Properties:
      DistributionConfig:
        Enabled: true
        HttpVersion: http2and3
        WebACLId: !GetAtt Firewall.Arn
        Aliases: !If [HasDomain, [!Ref DomainName], !Ref AWS::NoValue]
        ViewerCertificate: !If
          - HasDomain
          - {AcmCertificateArn: !Ref CertificateArn, SslSupportMethod: sni-only, MinimumProtocolVersion: TLSv1.2_2021}
          - {CloudFrontDefaultCertificate: true}
        Origins:
          - Id: Aegis
            DomainName: !Ref OriginHost
            CustomOriginConfig: {OriginProtocolPolicy: https-only, OriginSSLProtocols: [TLSv1.2]}
            # With this, Aegis believes the address that CloudFront appends to X-Forwarded-For.
            OriginCustomHeaders:
              - {HeaderName: X-Aegis-Proxy-Secret, HeaderValue: !Ref TrustedProxySecret}
        DefaultCacheBehavior:
          TargetOriginId: Aegis
          ViewerProtocolPolicy: redirect-to-https
          AllowedMethods: [GET, HEAD, OPTIONS, PUT, PATCH, POST, DELETE]
          CachePolicyId: 4135ea2d-6df8-44a3-9df3-4b5a84be39ad # CachingDisabled
          OriginRequestPolicyId: b689b0a8-53d0-40ab-baf2-68738e2966ac # AllViewerExceptHostHeader
        # Errors have a cache of their own, of ten seconds by default.
        CustomErrorResponses:
          - {ErrorCode: 404, ErrorCachingMinTTL: 0}
          - {ErrorCode: 414, ErrorCachingMinTTL: 0}
          - {ErrorCode: 500, ErrorCachingMinTTL: 0}
          - {ErrorCode: 501, ErrorCachingMinTTL: 0}
          - {ErrorCode: 502, ErrorCachingMinTTL: 0}
          - {ErrorCode: 503, ErrorCachingMinTTL: 0}
          - {ErrorCode: 504, ErrorCachingMinTTL: 0}

Outputs:
  PublicUrl:
    Description: Give this to the Aegis stack, as the parameter of the same name.
    Value: !If [HasDomain, !Sub "https://${DomainName}", !Sub "https://${Distribution.DomainName}"]
  TrustedProxyHeader:
    Description: Give this to the Aegis stack too.
    Value: x-forwarded-for
  DomainTarget:
    Condition: HasDomain
    Description: Point the domain's DNS record here.
    Value: !GetAtt Distribution.DomainName
