//! Sending mail: by SES, by SMTP, or into a folder on a laptop.

mod letter;

use std::time::Duration;

use aegis_shared::edge::aws;
use aegis_shared::edge::folder::Folder;
use aegis_shared::edge::vault::Kept;
use aegis_shared::model::name::Email;
use aegis_shared::model::secret::Secret;
use aegis_shared::model::settings::bad_setting;
use aegis_shared::service::app::App;
use aegis_shared::service::context::Context;
use aegis_shared::{Error, Result, ensure};
use aws_sdk_sesv2::types::{Destination, EmailContent, RawMessage};
use lettre::message::{Mailbox, MultiPart};
use lettre::{AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use serde::Deserialize;

pub use self::letter::{Letter, Mail};

const SMTP_TIMEOUT: Duration = Duration::from_secs(15);

enum Transport {
    Inbox(Folder),
    Ses(aws_sdk_sesv2::Client, Mailbox),
    Smtp(Mailbox),
    /// No sender is set.
    Off,
}

pub struct Mailer(Transport);

#[derive(Deserialize)]
struct SmtpSecret {
    url: Secret,
}

impl Mailer {
    pub fn new(app: &App) -> Result<Self> {
        let App { env, settings, .. } = app;
        let from = env
            .parsed("MAIL_FROM", |text| text.parse::<Mailbox>().map_err(|_| "must be an address, or Name <address>"))?;
        ensure!(
            !settings.production || env.get("SMTP_URL").is_none(),
            bad_setting("SMTP_URL", "is for development; use SmtpSecretArn")
        );
        let smtp = env.get("SMTP_URL").or(env.get(Kept::Smtp.variable())).is_some();
        let inbox = settings.local_dir.as_ref().filter(|_| env.get("AWS_ENDPOINT_URL_SESV2").is_none());
        Ok(Self(match (from, inbox) {
            (Some(from), _) if smtp => Transport::Smtp(from),
            (None, _) if smtp => return Err(bad_setting("MAIL_FROM", "must be set to send by SMTP")),
            (_, Some(dir)) => Transport::Inbox(Folder(dir.join("mail"))),
            (Some(from), None) => {
                Transport::Ses(aws_sdk_sesv2::Client::new(&aws::config(env, "SESV2", aws::PATIENT)?), from)
            }
            (None, None) => Transport::Off,
        }))
    }

    /// For mail that nobody is waiting for: a deployment with no sender simply goes without.
    pub async fn send_notice(&self, cx: &Context, to: &Email, letter: &Letter) -> Result<()> {
        if matches!(self.0, Transport::Off) { Ok(()) } else { self.send(cx, to, letter).await }
    }

    pub async fn send(&self, cx: &Context, to: &Email, letter: &Letter) -> Result<()> {
        if to.is_placeholder() {
            return Ok(());
        }
        // SES takes an international domain only in Punycode, and every mail server takes that.
        let to = &to.in_ascii();
        let mail = letter.render(&cx.settings, to)?;
        match &self.0 {
            Transport::Off => Err(Error::invalid("no mail is sent, because MAIL_FROM is not set")),
            Transport::Inbox(folder) => folder.create(
                &format!("{}.json", cx.now().micros()),
                &serde_json::to_vec(&mail).map_err(Error::unavailable)?,
            ),
            Transport::Smtp(from) => {
                smtp(cx).await?.send(message(cx, from, mail)?).await.map(drop).map_err(Error::unavailable)
            }
            Transport::Ses(client, from) => {
                let raw = RawMessage::builder()
                    .data(message(cx, from, mail)?.formatted().into())
                    .build()
                    .map_err(aws::fault)?;
                // Given a sender of its own, SES would put it in place of the From header, name and all.
                let request = client.send_email().content(EmailContent::builder().raw(raw).build());
                request
                    .destination(Destination::builder().to_addresses(to.as_str()).build())
                    .send()
                    .await
                    .map(drop)
                    .map_err(aws::fault)
            }
        }
    }
}

fn message(cx: &Context, from: &Mailbox, mail: Mail) -> Result<Message> {
    let to = mail.to.parse().map_err(|error| Error::invalid(format!("the address cannot be mailed: {error}")))?;
    let id = format!("<{}@{}>", cx.random.hex_secret("").expose(), from.email.domain());
    let message =
        Message::builder().from(from.clone()).to(Mailbox::new(None, to)).subject(mail.subject).message_id(Some(id));
    message.multipart(MultiPart::alternative_plain_html(mail.text, mail.html)).map_err(Error::unavailable)
}

async fn smtp(cx: &Context) -> Result<AsyncSmtpTransport<Tokio1Executor>> {
    let url = match cx.env.get("SMTP_URL") {
        Some(url) => Secret::new(url),
        None => {
            cx.vault()?
                .read::<SmtpSecret>(Kept::Smtp)
                .await?
                .ok_or_else(|| Error::unavailable("the SMTP secret is empty"))?
                .url
        }
    };
    let encrypted = url.expose().starts_with("smtps://") || url.expose().ends_with("?tls=required");
    ensure!(
        encrypted || !cx.settings.production,
        Error::unavailable("the SMTP URL must start with smtps:// or end in ?tls=required")
    );
    let builder = AsyncSmtpTransport::<Tokio1Executor>::from_url(url.expose())
        .map_err(|_| Error::unavailable("the SMTP URL is malformed"))?;
    Ok(builder.timeout(Some(SMTP_TIMEOUT)).build())
}
