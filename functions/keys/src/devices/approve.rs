//! The page on which a user, fresh from single sign-on, approves a device's request.

use aegis_shared::http::page::{Answer, Page, with_query};
use aegis_shared::http::{Api, Cx, Form, Query};
use aegis_shared::model::event::Event;
use aegis_shared::model::principal::Principal;
use aegis_shared::store::Stored;
use aegis_shared::{Error, Result};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Enrollment, Holder, SsoRequest};
use crate::ceiling::{self, Ceiling};

pub fn routes(api: &mut Api) {
    api.open("GET /enroll", "Ask the user to approve a device", show).open(
        "POST /enroll",
        "Approve or refuse a device",
        decide,
    );
}

#[derive(Deserialize, ToSchema)]
struct DeviceApproval {
    code: String,
    decision: Option<String>,
}

async fn waiting(cx: &Cx, code: &str) -> Result<(Stored<Enrollment>, SsoRequest)> {
    let stored = cx
        .store
        .get(&Enrollment::key(code))
        .await?
        .filter(|stored| stored.holder.is_none() && cx.now() < stored.expires_at);
    let found = stored.and_then(|stored| stored.request.clone().map(|request| (stored, request)));
    found.ok_or_else(|| Error::invalid("This request has expired or was already answered. Start again on the device"))
}

/// The visitor, if they have just signed in by the way that the device asked for.
async fn approver(cx: &Cx, request: &SsoRequest) -> Result<Option<Principal>> {
    let fresh = |who: &Principal| {
        who.session().is_ok_and(|session| session.proof.method == request.method && session.is_recent(cx.now()))
    };
    cx.visitor().await?.filter(fresh).map(|who| who.check_unrestricted().map(|()| who)).transpose()
}

fn to_provider(request: &SsoRequest, code: &str) -> Answer {
    Answer::Redirect(with_query(&request.sign_in_path, &[("next", &with_query("/enroll", &[("code", code)]))]))
}

async fn show(cx: Cx, Query(DeviceApproval { code, .. }): Query<DeviceApproval>) -> Result<Answer> {
    let (enrollment, request) = waiting(&cx, &code).await?;
    let Some(who) = approver(&cx, &request).await? else {
        return Ok(cx.same_site_hop().unwrap_or_else(|| to_provider(&request, &code)));
    };
    let name = enrollment.name.as_ref().map_or("A device".to_owned(), |name| format!("“{name}”"));
    let page = Page::new("Approve this device?").text(format!("{name} asks to act as {}.", who.user()?.email));
    let page = page
        .text("Approve only if you started this yourself, and the device shows the same code.")
        .code(&code.to_uppercase());
    Ok(page.form("/enroll").hidden("code", Some(&code)).choice("Approve", "Refuse").into())
}

async fn decide(cx: Cx, Form(given): Form<DeviceApproval>) -> Result<Answer> {
    cx.retry(|| async {
        let (stored, request) = waiting(&cx, &given.code).await?;
        let Some(who) = approver(&cx, &request).await? else { return Ok(to_provider(&request, &given.code)) };
        let entry = |event| cx.entry_by(&who, event).on("enrollment_token", &stored.id);
        if given.decision.as_deref() != Some("allow") {
            cx.store.write(|tx| tx.delete(&stored).audit(entry(Event::DeviceRefused))).await?;
            return Ok(Page::new("Device refused").text("The device was given no access.").into());
        }
        let (user, Ceiling { tenant_id, role, .. }) = (who.user()?, ceiling::for_caller(&cx, &who, None, None).await?);
        let holder = Holder { user_id: user.id.clone(), key_epoch: user.key_epoch, tenant_id, role: role.id };
        let approved = Enrollment { holder: Some(holder), ..stored.value() };
        cx.store.write(|tx| tx.update(&stored, &approved).audit(entry(Event::DeviceApproved))).await?;
        Ok(Page::new("Device approved").text("You can close this page and go back to the device.").into())
    })
    .await
}
