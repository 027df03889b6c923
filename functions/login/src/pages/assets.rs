//! The pages' stylesheet, script and logo.

use aegis_shared::Result;
use aegis_shared::http::{Api, Public, brand};

const CSS: &str = "text/css; charset=utf-8";

pub fn routes(api: &mut Api) {
    api.fixed("GET /assets/page.css", "The pages' stylesheet", |_| asset(CSS, include_str!("../../assets/page.css")));
    api.fixed("GET /assets/page.js", "The pages' script", |_| {
        asset("text/javascript; charset=utf-8", include_str!("../../assets/page.js"))
    });
    api.fixed("GET /assets/brand.css", "The operator's colour", |cx| {
        asset(CSS, &brand::styles(&cx.settings.brand_color))
    });
    api.fixed("GET /assets/icon.svg", "The logo", |cx| {
        asset("image/svg+xml", &include_str!("../../assets/icon.svg").replace("currentColor", &cx.settings.brand_color))
    });
}

fn asset(media_type: &'static str, body: &str) -> Result<Public> {
    Ok(Public { media_type, body: body.to_owned(), seconds: 300 })
}
