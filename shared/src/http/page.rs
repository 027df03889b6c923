//! Server-rendered pages. They share one template, which escapes everything that it is given.

use askama::Template;
use axum::response::{Html, IntoResponse, Response};
use http::StatusCode;
use http::header::{CONTENT_SECURITY_POLICY, LOCATION};
use serde_json::json;

use super::envelope::{FRAME_ANCESTORS, OWN_SOURCES, with_status_of};
use super::{Cx, Operation, Output};
use crate::model::app::hook::HOOK_REFUSED;
use crate::model::principal::{OWN_SIGN_IN_REQUIRED, RECENT_SIGN_IN_REQUIRED, Restriction};
use crate::{Error, Kind};

#[derive(Default)]
pub struct Page {
    title: String,
    paragraphs: Vec<String>,
    points: Vec<String>,
    code: Option<String>,
    alert: Option<String>,
    form: Option<PageForm>,
    passkey: bool,
    alternatives: Vec<Link>,
    links: Vec<Link>,
    onward: Option<String>,
    note: Option<String>,
    reference: Option<String>,
    refusal: Option<Error>,
}

#[derive(Default)]
struct PageForm {
    action: String,
    hidden: Vec<(&'static str, String)>,
    account: Option<String>,
    fields: Vec<Field>,
    buttons: Vec<Button>,
    /// Posts to another site as soon as it loads, and carries no token of ours.
    outgoing: bool,
}

struct Button {
    label: String,
    decision: Option<&'static str>,
    /// It sends the form even while required fields are empty.
    aside: bool,
}

struct Link {
    href: String,
    label: String,
}

#[derive(Default)]
pub struct Field {
    name: &'static str,
    label: &'static str,
    kind: &'static str,
    autocomplete: &'static str,
    value: String,
    hint: Option<String>,
    error: Option<String>,
    optional: bool,
    from_fragment: bool,
}

impl Field {
    pub fn text(name: &'static str, label: &'static str, autocomplete: &'static str) -> Self {
        Self { name, label, autocomplete, kind: "text", ..Self::default() }
    }

    /// Not of type `email`, for which browsers rewrite or refuse an address that is not ASCII.
    pub fn email() -> Self {
        Self::text("email", "E-mail address", "email")
    }

    pub fn password(name: &'static str, label: &'static str) -> Self {
        Self { kind: "password", ..Self::text(name, label, "current-password") }
    }

    pub fn new_password(cx: &Cx, name: &'static str, label: &'static str) -> Self {
        let rules = cx.settings.password_policy.describe();
        let hint =
            format!("A passphrase of four or five unrelated words is strong and easy to remember. It needs {rules}.");
        Self { autocomplete: "new-password", ..Self::password(name, label) }.hint(hint)
    }

    /// The token of a mailed link. A script fills it from the URL's fragment; without one, the mailed code is typed.
    pub fn link_token() -> Self {
        Self { from_fragment: true, ..Self::text("token", "Code from the e-mail", "one-time-code") }
    }

    pub fn value(self, value: Option<&str>) -> Self {
        Self { value: value.unwrap_or_default().to_owned(), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    pub fn optional(self) -> Self {
        Self { optional: true, ..self }
    }
}

impl Page {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    /// A page that navigates on by itself, which turns a cross-site arrival into a same-site request.
    pub fn onward(url: &str) -> Self {
        Self { onward: Some(url.to_owned()), ..Self::new("One moment") }.alternative(url, "Continue")
    }

    /// A page that posts `fields` to another site.
    pub fn outgoing(action: &str, fields: Vec<(&'static str, String)>) -> Self {
        let form = PageForm { action: action.to_owned(), hidden: fields, outgoing: true, ..PageForm::default() };
        Self { form: Some(form), ..Self::new("One moment") }.button("Continue")
    }

    /// For a session that one tenant backs, where the person's own word is needed. It comes back to `next`.
    pub fn step_up(next: &str, email: Option<&str>) -> Self {
        let to = |path| with_query(path, &[("next", next), ("login_hint", email.unwrap_or_default())]);
        let text = "You signed in through one organisation, and this goes beyond it. Confirm by e-mail, or with a \
                    password or passkey of your own.";
        let page = Self::new("Confirm that it is you").text(text).alternative(&to("/magic-link"), "E-mail me a link");
        page.link(&to("/login"), "Sign in another way")
    }

    pub fn failure(cx: &Cx, error: &Error) -> Self {
        if [RECENT_SIGN_IN_REQUIRED, Restriction::MfaSignIn.detail()].contains(&error.detail.as_str()) {
            let again = with_query("/login", &[("next", &format!("{}?{}", cx.path(), cx.query()))]);
            let page = Self { refusal: Some(error.clone()), ..Self::new("Confirm that it is you") };
            return page.text("This needs a recent sign-in.").alternative(&again, "Sign in again");
        }
        if error.detail == OWN_SIGN_IN_REQUIRED {
            return Self {
                refusal: Some(error.clone()),
                ..Self::step_up(&format!("{}?{}", cx.path(), cx.query()), None)
            };
        }
        let (title, text) = match error.kind {
            Kind::Unauthorized => (
                "Sign-in failed",
                error
                    .advice
                    .unwrap_or("We could not sign you in. Try again, or give your administrator this reference."),
            ),
            Kind::Unavailable | Kind::Contended => ("Something went wrong", error.detail.as_str()),
            _ => ("That did not work", error.advice.unwrap_or(&error.detail)),
        };
        let page =
            Self { reference: Some(cx.request_id.to_string()), refusal: Some(error.clone()), ..Self::new(title) };
        page.text(text).link("/login", "Back to sign-in")
    }

    pub fn text(mut self, text: impl Into<String>) -> Self {
        self.paragraphs.push(text.into());
        self
    }

    /// Small print under the form.
    pub fn note(self, note: impl Into<String>) -> Self {
        Self { note: Some(note.into()), ..self }
    }

    pub fn points(mut self, points: Vec<String>) -> Self {
        self.points.extend(points);
        self
    }

    /// A code to compare with the one on a device.
    pub fn code(self, code: &str) -> Self {
        Self { code: Some(code.to_owned()), ..self }
    }

    pub fn form(self, action: &str) -> Self {
        Self { form: Some(PageForm { action: action.to_owned(), ..PageForm::default() }), ..self }
    }

    fn in_form(mut self, change: impl FnOnce(&mut PageForm)) -> Self {
        if let Some(form) = &mut self.form {
            change(form);
        }
        self
    }

    pub fn hidden(self, name: &'static str, value: Option<&str>) -> Self {
        self.in_form(|form| form.hidden.push((name, value.unwrap_or_default().to_owned())))
    }

    /// Tells a password manager whose password the form changes.
    pub fn account(self, name: &str) -> Self {
        self.in_form(|form| form.account = Some(name.to_owned()))
    }

    pub fn field(self, field: Field) -> Self {
        self.in_form(|form| form.fields.push(field))
    }

    pub fn button(self, label: &str) -> Self {
        self.in_form(|form| form.buttons.push(Button { label: label.to_owned(), decision: None, aside: false }))
    }

    /// Two buttons, which post `decision=allow` or `decision=deny`.
    pub fn choice(self, allow: &str, deny: &str) -> Self {
        let buttons = [(allow, "allow"), (deny, "deny")].map(|(label, decision)| Button {
            label: label.to_owned(),
            decision: Some(decision),
            aside: false,
        });
        self.in_form(|form| form.buttons.extend(buttons))
    }

    /// A way out of the form, which posts `decision=deny` and needs none of its fields.
    pub fn aside(self, label: &str) -> Self {
        self.in_form(|form| form.buttons.push(Button { label: label.to_owned(), decision: Some("deny"), aside: true }))
    }

    pub fn passkey(self, passkey: bool) -> Self {
        Self { passkey, ..self }
    }

    /// A link that looks like a button.
    pub fn alternative(mut self, href: &str, label: &str) -> Self {
        self.alternatives.push(Link { href: href.to_owned(), label: label.to_owned() });
        self
    }

    pub fn link(mut self, href: &str, label: &str) -> Self {
        self.links.push(Link { href: href.to_owned(), label: label.to_owned() });
        self
    }

    /// Shows the form again with the refusal beside its field, or above the form. `wrong` words a 401. A 403 is
    /// passed on, to be audited.
    pub fn refused(mut self, cx: &Cx, error: Error, wrong: &str) -> crate::Result<Answer> {
        crate::ensure!(error.kind != Kind::Forbidden, error);
        cx.report(&error);
        let mut placed = false;
        for field in self.form.iter_mut().flat_map(|form| &mut form.fields) {
            field.error = error.fields.get(field.name).map(|problem| format!("{} {problem}.", field.label));
            placed |= field.error.is_some();
        }
        self.alert = (!placed).then(|| {
            if error.kind == Kind::Unauthorized && error.code != HOOK_REFUSED {
                wrong.to_owned()
            } else {
                error.detail.clone()
            }
        });
        self.refusal = Some(error);
        Ok(self.into())
    }

    /// The field that takes the cursor: the first in error, else the first empty one.
    fn focus(&self) -> Option<&'static str> {
        let fields = &self.form.as_ref()?.fields;
        let empty = || fields.iter().find(|field| field.value.is_empty());
        fields.iter().find(|field| field.error.is_some()).or_else(empty).map(|field| field.name)
    }
}

#[derive(Template)]
#[template(path = "page.html")]
struct Layout<'a> {
    brand: &'a str,
    page: &'a Page,
    focus: &'a str,
    form_token: &'a str,
}

impl Output for Page {
    const FOR_BROWSER: bool = true;

    fn respond(self, cx: &Cx) -> Response {
        let token = self.form.as_ref().filter(|form| !form.outgoing).map(|_| cx.form_token()).unwrap_or_default();
        let layout = Layout {
            brand: &cx.settings.brand_name,
            page: &self,
            focus: self.focus().unwrap_or_default(),
            form_token: token.expose(),
        };
        let response = Html(layout.render().unwrap_or_default()).into_response();
        match &self.refusal {
            Some(error) => with_status_of(error, response),
            None => response,
        }
    }

    fn describe(operation: &mut Operation) {
        operation.response(200, Some(("text/html", json!({}))));
    }
}

pub enum Answer {
    Page(Box<Page>),
    Redirect(String),
    /// The answer may be shown in a frame of this one origin.
    Framed(Box<Answer>, String),
}

impl From<Page> for Answer {
    fn from(page: Page) -> Self {
        Self::Page(Box::new(page))
    }
}

impl Output for Answer {
    const FOR_BROWSER: bool = true;

    fn respond(self, cx: &Cx) -> Response {
        match self {
            Self::Page(page) => page.respond(cx),
            Self::Redirect(url) => (StatusCode::FOUND, [(LOCATION, url)]).into_response(),
            Self::Framed(answer, origin) => {
                let policy = format!("{OWN_SOURCES}; {FRAME_ANCESTORS} {origin}");
                ([(CONTENT_SECURITY_POLICY, policy)], answer.respond(cx)).into_response()
            }
        }
    }

    fn describe(operation: &mut Operation) {
        Page::describe(operation);
        operation.response(302, None);
    }
}

/// Adds the parameters that have a value, and leaves any query that `base` has untouched.
pub fn with_query(base: &str, pairs: &[(&str, &str)]) -> String {
    let filled = pairs.iter().filter(|(_, value)| !value.is_empty());
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(filled).finish();
    let joint = match base.contains('?') {
        _ if query.is_empty() || base.ends_with(['?', '&']) => "",
        true => "&",
        false => "?",
    };
    format!("{base}{joint}{query}")
}

/// One of our pages, for a flow that will end at `next`.
pub fn heading_for(path: &str, next: Option<&str>) -> String {
    with_query(path, &[("next", next.unwrap_or_default())])
}
