//! `template.yaml`, compiled in: the one source of routes, tables, defaults and IAM policies.

use aegis_shared::model::settings::Env;
use anyhow::Result;
use serde_json::Value;

pub use crate::json::{at, each, named};

const TEXT: &str = include_str!("../../../../template.yaml");

/// A tag such as `!Ref X` reads as `{"!Ref": "X"}`.
pub struct Template(pub Value);

pub struct Route {
    /// An exact path, a path that ends in `/{proxy+}`, or `$default`.
    pub key: String,
    pub function: String,
}

impl Template {
    pub fn load() -> Result<Self> {
        Ok(Self(serde_json::to_value(serde_yaml_ng::from_str::<serde_yaml_ng::Value>(TEXT)?)?))
    }

    pub fn properties(&self, resource: &str) -> &Value {
        at(&self.0, &format!("/Resources/{resource}/Properties"))
    }

    /// The names and properties of the resources of one type.
    pub fn resources<'a>(&'a self, kind: &'a str) -> impl Iterator<Item = (&'a str, &'a Value)> {
        let all = at(&self.0, "/Resources").as_object().into_iter().flatten();
        all.filter(move |(_, resource)| at(resource, "/Type") == kind)
            .map(|(name, resource)| (name.as_str(), at(resource, "/Properties")))
    }

    /// Each variable that stands for a parameter, with that parameter's default.
    pub fn defaults(&self) -> Env {
        let functions = self
            .resources("AWS::Serverless::Function")
            .map(|(_, function)| function)
            .chain([at(&self.0, "/Globals/Function")]);
        let variables = functions.filter_map(|function| at(function, "/Environment/Variables").as_object()).flatten();
        let defaults = variables.filter_map(|(name, value)| {
            let default = self.0.pointer(&format!("/Parameters/{}/Default", value.get("!Ref")?.as_str()?))?;
            Some((name.clone(), default.as_str().map_or_else(|| default.to_string(), str::to_owned)))
        });
        Env(defaults.collect())
    }

    /// The routes of the HTTP API.
    pub fn routes(&self) -> Vec<Route> {
        let routes =
            self.resources("AWS::ApiGatewayV2::Route").filter(|(_, route)| named(at(route, "/ApiId")) == "Api");
        let read = |(_, route)| {
            let integration = named(at(route, "/Target")).trim_start_matches("integrations/${").trim_end_matches('}');
            let function =
                named(at(self.properties(integration), "/IntegrationUri")).trim_end_matches(".Arn").to_owned();
            Route { key: named(at(route, "/RouteKey")).trim_start_matches("ANY ").to_owned(), function }
        };
        routes.map(read).collect()
    }
}

/// API Gateway's choice: an exact match, else the longest greedy one, else `$default`.
pub fn choose<'a>(routes: &'a [Route], path: &str) -> Option<&'a Route> {
    let rank = |route: &Route| match route.key.strip_suffix("{proxy+}") {
        Some(start) => path.strip_prefix(start).filter(|rest| !rest.is_empty()).map(|_| start.len()),
        None if route.key == path => Some(usize::MAX),
        None => (route.key == "$default").then_some(0),
    };
    routes.iter().filter_map(|route| Some((rank(route)?, route))).max_by_key(|(rank, _)| *rank).map(|(_, route)| route)
}
