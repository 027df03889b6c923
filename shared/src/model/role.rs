//! Roles, and the level rule: a caller manages only what is strictly below it and hands out only what it holds.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use super::id::RoleId;
use super::permission::{Permission, Right};
use crate::ensure;

pub const PLATFORM_LEVEL: u8 = 80;
pub const MAX_CUSTOM_LEVEL: u8 = 59;

/// A built-in role's id is its name. A tenant's own has a random one, so a new role never inherits old holders.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Role {
    pub id: RoleId,
    pub name: String,
    pub level: u8,
    pub permissions: BTreeSet<Permission>,
}

static BUILT_IN: LazyLock<[Role; 7]> = LazyLock::new(|| {
    [
        ("super_admin", 100),
        ("admin", PLATFORM_LEVEL),
        ("tenant_owner", 60),
        ("tenant_admin", 50),
        ("tenant_manager", 30),
        ("user", 10),
        ("readonly", 5),
    ]
    .map(|(name, level)| Role::of_level(name, level))
});

impl Role {
    fn of_level(name: &str, level: u8) -> Self {
        let mut by_level = vec![
            (Permission::own_read(), 5),
            (Permission::own_write(), 10),
            (Permission::on_every_service("read"), 30),
            (Permission::on_every_service("*"), 50),
        ];
        for (right, lowest) in Right::ALL {
            by_level.extend((lowest < PLATFORM_LEVEL).then(|| (right.in_tenant(), lowest)));
            by_level.push((right.on_platform(), lowest.max(PLATFORM_LEVEL)));
        }
        let permissions = by_level.into_iter().filter(|(_, lowest)| level >= *lowest).map(|(held, _)| held).collect();
        Self { id: RoleId::built_in(name), name: name.to_owned(), level, permissions }
    }

    pub fn all_built_in() -> &'static [Self] {
        &*BUILT_IN
    }

    /// Finds a built-in role by any of its spellings.
    pub fn built_in(name: &str) -> Option<&'static Self> {
        let name = Self::spelling(name);
        BUILT_IN.iter().find(|role| role.name == name)
    }

    pub fn spelling(name: &str) -> String {
        match name.trim().to_lowercase().as_str() {
            "platform_admin" => "admin".to_owned(),
            "tenant_user" => "user".to_owned(),
            other => other.to_owned(),
        }
    }

    pub fn super_admin() -> &'static Self {
        let [role, ..] = &*BUILT_IN;
        role
    }

    /// The highest role that stays inside a tenant.
    pub fn tenant_owner() -> &'static Self {
        let [_super_admin, _admin, role, ..] = &*BUILT_IN;
        role
    }

    /// What a new member gets when no role is named.
    pub fn member() -> &'static Self {
        let [.., role, _readonly] = &*BUILT_IN;
        role
    }

    /// Held by someone outside every tenant, or whose role was deleted.
    pub fn none() -> Self {
        Self { id: RoleId::built_in("none"), name: "none".to_owned(), level: 0, permissions: BTreeSet::new() }
    }

    pub fn is_platform(&self) -> bool {
        self.level >= PLATFORM_LEVEL || self.permissions.iter().any(Permission::is_platform)
    }

    pub fn only_views(&self) -> bool {
        self.permissions.iter().all(Permission::is_read)
    }

    pub fn holds(&self, wanted: &Permission) -> bool {
        self.permissions.contains(wanted)
            || (wanted.is_for_service() && self.permissions.iter().any(|held| held.covers(wanted)))
    }

    /// Whether `other` has nothing that this role lacks.
    pub fn includes(&self, other: &Self) -> bool {
        self.level >= other.level && other.permissions.iter().all(|permission| self.holds(permission))
    }

    /// What is left of this role under a ceiling, named after the lower of the two.
    pub fn capped_by(&self, ceiling: &Self) -> Self {
        if ceiling.includes(self) {
            return self.clone();
        }
        let shared = self.permissions.iter().flat_map(|a| ceiling.permissions.iter().filter_map(|b| a.meet(b)));
        let lower = if self.level <= ceiling.level { self } else { ceiling };
        let left = Self { permissions: shared.collect(), ..lower.clone() };
        if !lower.id.is_platform() || self.id.is_platform() {
            return left;
        }
        // Apps take a platform role's name for one of their own staff.
        let named = BUILT_IN.iter().find(|role| left.includes(role)).cloned().unwrap_or_else(Self::none);
        Self { id: named.id, name: named.name, ..left }
    }

    pub fn check_outranks(&self, other: &Self) -> Result<()> {
        // A narrow platform role may have a low level, and is still no tenant's to manage.
        let above = self.level > other.level && (self.is_platform() || !other.is_platform());
        ensure!(above, Error::forbidden("You can manage only roles and users below your own level"));
        Ok(())
    }

    /// For granting or defining `other`, and for anything that amounts to signing in as its holder.
    pub fn check_hands_out(&self, other: &Self) -> Result<()> {
        self.check_outranks(other)?;
        self.check_holds(&other.permissions)
    }

    pub fn check_holds<'a>(&self, permissions: impl IntoIterator<Item = &'a Permission>) -> Result<()> {
        match permissions.into_iter().find(|permission| !self.holds(permission)) {
            Some(missing) => Err(Error::forbidden(format!("You do not hold the permission '{missing}'"))),
            None => Ok(()),
        }
    }
}
