//! The single sign-on connections that a person can choose from.

use super::{Key, Store};
use crate::Result;
use crate::model::id::{TenantId, realm};
use crate::model::session::SignInMethod;
use crate::model::sso::{SignInOption, SignInOptions};

impl Store {
    /// The tenant's own, and then the platform's.
    pub async fn sign_in_options(&self, tenant: Option<&TenantId>) -> Result<Vec<SignInOption>> {
        let realms = tenant.map(Some).into_iter().chain([None]);
        let keys: Vec<_> = realms.map(|tenant| Key::<SignInOptions>::of(realm(tenant))).collect();
        Ok(self.get_all(&keys).await?.into_iter().flat_map(|realm| realm.into_value().options).collect())
    }

    /// The first of its kind in that realm alone.
    pub async fn default_sign_in(
        &self,
        tenant: Option<&TenantId>,
        method: SignInMethod,
    ) -> Result<Option<SignInOption>> {
        let stored = self.get(&Key::<SignInOptions>::of(realm(tenant))).await?;
        Ok(stored.and_then(|realm| realm.into_value().options.into_iter().find(|option| option.method == method)))
    }
}
