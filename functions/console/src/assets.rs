//! What a page loads: one script, one stylesheet and the icons. Each is named after its content, so a browser keeps it.

use std::io::Write;

use aegis_shared::http::brand;
use aegis_shared::model::secret::sha256;
use aegis_shared::model::settings::Settings;
use flate2::Compression;
use flate2::write::GzEncoder;

#[derive(Clone, Copy)]
pub enum Asset {
    Admin,
    Account,
    Styles,
    Icons,
}

impl Asset {
    fn plain_name(self) -> (&'static str, &'static str) {
        match self {
            Self::Admin => ("admin", "js"),
            Self::Account => ("account", "js"),
            Self::Styles => ("styles", "css"),
            Self::Icons => ("icons", "svg"),
        }
    }

    pub fn text(self, settings: &Settings) -> String {
        let script =
            |text: &str| text.replace("/console/icons.svg", &format!("/console/{}", Self::Icons.name(settings)));
        match self {
            Self::Admin => script(include_str!(concat!(env!("OUT_DIR"), "/admin.js"))),
            Self::Account => script(include_str!(concat!(env!("OUT_DIR"), "/account.js"))),
            Self::Styles => {
                brand::styles(&settings.brand_color)
                    + include_str!("../web/layout.css")
                    + include_str!("../web/parts.css")
            }
            Self::Icons => include_str!("../web/icons.svg").to_owned(),
        }
    }

    pub fn name(self, settings: &Settings) -> String {
        let ((stem, extension), digest) = (self.plain_name(), sha256(self.text(settings)));
        let hash: String = digest.iter().take(8).map(|byte| format!("{byte:02x}")).collect();
        format!("{stem}.{hash}.{extension}")
    }

    pub fn named(name: &str, settings: &Settings) -> Option<Self> {
        let all = [Self::Admin, Self::Account, Self::Styles, Self::Icons];
        all.into_iter().find(|asset| name.starts_with(asset.plain_name().0) && name == asset.name(settings))
    }
}

pub fn takes_gzip(accept_encoding: &str) -> bool {
    accept_encoding.split(',').any(|choice| {
        let (coding, weight) = choice.split_once(';').unwrap_or((choice, ""));
        let refused = weight.trim().strip_prefix("q=").is_some_and(|weight| weight.parse() == Ok(0.0));
        coding.trim().eq_ignore_ascii_case("gzip") && !refused
    })
}

pub fn gzip(text: &str) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(text.as_bytes())?;
    encoder.finish()
}
