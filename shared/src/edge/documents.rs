//! Small public documents from other hosts, kept for as long as their host allows, within a bound.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use reqwest::{Method, StatusCode};
use url::Url;

use super::outbound::{Outbound, read_body, send};
use crate::model::origin::header;
use crate::model::time::{MINUTE, Time};
use crate::{Error, Result, ensure};

const MAX_DOCUMENTS: usize = 200;
const MAX_BYTES: usize = 16 * 1024;
const LONGEST_SECONDS: i64 = 5 * MINUTE;

#[derive(Default)]
pub struct Documents(Mutex<HashMap<Url, (Vec<u8>, Time)>>);

fn seconds_allowed(cache_control: &str) -> i64 {
    let directives = || cache_control.split(',').map(str::trim);
    let stated = directives().find_map(|directive| directive.strip_prefix("max-age=")?.parse::<i64>().ok());
    let forbidden = directives().any(|directive| ["no-store", "no-cache"].contains(&directive));
    if forbidden { 0 } else { stated.unwrap_or(MINUTE).clamp(0, LONGEST_SECONDS) }
}

impl Documents {
    fn all(&self) -> MutexGuard<'_, HashMap<Url, (Vec<u8>, Time)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn kept(&self, url: &Url, now: Time) -> Option<Vec<u8>> {
        self.all().get(url).filter(|(_, until)| now < *until).map(|(body, _)| body.clone())
    }

    /// It follows no redirect.
    pub async fn fetch(&self, outbound: &Outbound, url: &Url, now: Time) -> Result<Vec<u8>> {
        let response = send(outbound.request(Method::GET, url)?.header("accept", "application/json")).await?;
        ensure!(response.status() == StatusCode::OK, Error::invalid(format!("it answered {}", response.status())));
        let seconds = seconds_allowed(&header(response.headers(), "cache-control").unwrap_or_default().to_lowercase());
        let body = read_body(response).await?;
        ensure!(body.len() <= MAX_BYTES, Error::invalid("it is larger than 16 KiB"));
        let mut all = self.all();
        if all.len() >= MAX_DOCUMENTS {
            all.clear();
        }
        all.insert(url.clone(), (body.clone(), now.plus(seconds)));
        Ok(body)
    }
}
