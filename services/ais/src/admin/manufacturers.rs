use actrix_identity::{Refusal, check_name};
use actrix_proto::{
    Message,
    mesh::{
        ListManufacturersRequest, ListPackagesRequest, Manufacturer, ManufacturerKeyChange,
        ManufacturerList, Package, PackageList, RevokeManufacturerKeyRequest, RevokePackageRequest,
        SuspendManufacturerRequest, manufacturer::key::State,
    },
};
use actrix_store::{execute, first, load};
use diesel::{
    BoolExpressionMethods, ExpressionMethods, IntoSql, QueryDsl, insert_into, sql_types::Bool,
    update,
};

use super::{Author, PAGE};
use crate::{
    Ais,
    failure::{Result, stored},
    manufacturers::{find, new_key},
    tables::{manufacturers, packages},
};

const MAX_KEYS: usize = 256;

type PackageRow = (i64, String, String, String, bool, i64);

const PACKAGE_COLUMNS: (
    packages::id,
    packages::actor_type,
    packages::target,
    packages::key_id,
    packages::revoked,
    packages::published_at,
) = (
    packages::id,
    packages::actor_type,
    packages::target,
    packages::key_id,
    packages::revoked,
    packages::published_at,
);

fn package((id, actor_type, target, key_id, revoked, published_at): PackageRow) -> Package {
    Package {
        package_id: id as u64,
        actor_type,
        target,
        key_id,
        revoked,
        published_at: published_at as u64,
    }
}

/// A name to filter or page by, which may be empty.
fn check_filter(name: &str) -> Result<(), Refusal> {
    if name.is_empty() {
        Ok(())
    } else {
        check_name("manufacturer", name).map_err(|error| Refusal::invalid("name", error))
    }
}

impl Ais {
    /// `change` gives the detail for the audit log.
    async fn edit_manufacturer(
        &self,
        (by, action): (Author, &str),
        name: &str,
        change: impl FnOnce(&mut Manufacturer) -> Result<String, Refusal>,
    ) -> Result<Manufacturer> {
        let mut db = self.store.begin().await?;
        db.exclude_changes().await?;
        let mut manufacturer = find(&mut db, name).await?.manufacturer;
        let detail = change(&mut manufacturer)?;
        execute!(
            db,
            update(manufacturers::table.find(name))
                .set(manufacturers::manufacturer.eq(manufacturer.encode_to_vec()))
        )?;
        by.log(&mut db, action, format!("{name} {detail}").trim_end())
            .await?;
        db.commit().await?;
        Ok(manufacturer)
    }

    pub(super) async fn admin_enrol(
        &self,
        by: Author,
        request: ManufacturerKeyChange,
    ) -> Result<Manufacturer> {
        check_name("manufacturer", &request.name)
            .map_err(|error| Refusal::invalid("name", error))?;
        let key = new_key(request.public_key, by.now)?;
        let subject = format!("{} {}", request.name, key.key_id);
        let manufacturer = Manufacturer {
            name: request.name,
            suspended: false,
            keys: vec![key],
        };
        let row = (
            manufacturers::name.eq(&manufacturer.name),
            manufacturers::manufacturer.eq(manufacturer.encode_to_vec()),
            manufacturers::nonce_key.eq(rand::random::<[u8; 32]>().to_vec()),
        );
        let mut db = self.store.begin().await?;
        if execute!(
            db,
            insert_into(manufacturers::table)
                .values(row)
                .on_conflict_do_nothing()
        )? == 0
        {
            return Err(Refusal::new(
                409,
                format!(
                    "{} is already enrolled; rotate its key instead",
                    manufacturer.name
                ),
            )
            .into());
        }
        by.log(&mut db, "enrol manufacturer", subject).await?;
        db.commit().await?;
        Ok(manufacturer)
    }

    pub(super) async fn admin_rotate_manufacturer_key(
        &self,
        by: Author,
        request: ManufacturerKeyChange,
    ) -> Result<Manufacturer> {
        let new = new_key(request.public_key, by.now)?;
        let rotate = |Manufacturer { keys, .. }: &mut Manufacturer| {
            if keys.iter().any(|key| key.key_id == new.key_id) {
                return Err(Refusal::new(
                    409,
                    "the manufacturer has had this key before",
                ));
            }
            if keys.len() >= MAX_KEYS {
                return Err(Refusal::new(
                    409,
                    format!("a manufacturer has at most {MAX_KEYS} keys"),
                ));
            }
            keys.iter_mut()
                .filter(|key| key.state() == State::Current)
                .for_each(|key| key.set_state(State::Retired));
            keys.push(new.clone());
            Ok(new.key_id)
        };
        self.edit_manufacturer((by, "rotate manufacturer key"), &request.name, rotate)
            .await
    }

    pub(super) async fn admin_revoke_manufacturer_key(
        &self,
        by: Author,
        request: RevokeManufacturerKeyRequest,
    ) -> Result<Manufacturer> {
        let revoke = |manufacturer: &mut Manufacturer| {
            let key = manufacturer
                .keys
                .iter_mut()
                .find(|key| key.key_id == request.key_id);
            key.ok_or_else(|| {
                Refusal::not_found(format!("{} has no key {:?}", request.name, request.key_id))
            })?
            .set_state(State::Revoked);
            Ok(request.key_id.clone())
        };
        self.edit_manufacturer((by, "revoke manufacturer key"), &request.name, revoke)
            .await
    }

    pub(super) async fn admin_suspend_manufacturer(
        &self,
        by: Author,
        request: SuspendManufacturerRequest,
    ) -> Result<Manufacturer> {
        let action = if request.suspended {
            "suspend manufacturer"
        } else {
            "resume manufacturer"
        };
        let suspend = |manufacturer: &mut Manufacturer| {
            manufacturer.suspended = request.suspended;
            Ok(String::new())
        };
        self.edit_manufacturer((by, action), &request.name, suspend)
            .await
    }

    pub(super) async fn admin_list_manufacturers(
        &self,
        _: Author,
        request: ListManufacturersRequest,
    ) -> Result<ManufacturerList> {
        check_filter(&request.after_name)?;
        let page = manufacturers::table
            .filter(manufacturers::name.gt(&request.after_name))
            .order(manufacturers::name)
            .limit(PAGE as i64);
        let mut db = self.store.read().await?;
        let rows = load!(db, Vec<u8>, page.select(manufacturers::manufacturer))?;
        Ok(ManufacturerList {
            manufacturers: rows
                .iter()
                .map(|row| stored("manufacturer", row))
                .collect::<Result<_>>()?,
        })
    }

    pub(super) async fn admin_list_packages(
        &self,
        _: Author,
        request: ListPackagesRequest,
    ) -> Result<PackageList> {
        check_filter(&request.manufacturer)?;
        let wanted = packages::manufacturer
            .eq(&request.manufacturer)
            .or(request.manufacturer.is_empty().into_sql::<Bool>());
        let page = packages::table
            .filter(wanted)
            .filter(packages::id.gt(request.after_id as i64))
            .order(packages::id)
            .limit(PAGE as i64);
        let mut db = self.store.read().await?;
        Ok(PackageList {
            packages: load!(db, PackageRow, page.select(PACKAGE_COLUMNS))?
                .into_iter()
                .map(package)
                .collect(),
        })
    }

    pub(super) async fn admin_revoke_package(
        &self,
        by: Author,
        request: RevokePackageRequest,
    ) -> Result<Package> {
        let (mut db, row) = (
            self.store.begin().await?,
            packages::table.find(request.package_id as i64),
        );
        execute!(db, update(row).set(packages::revoked.eq(true)))?;
        let revoked = first!(db, PackageRow, row.select(PACKAGE_COLUMNS))?.map(package);
        let revoked = revoked.ok_or_else(|| {
            Refusal::not_found(format!("there is no package {}", request.package_id))
        })?;
        by.log(
            &mut db,
            "revoke package",
            format!("{} for {}", revoked.actor_type, revoked.target),
        )
        .await?;
        db.commit().await?;
        Ok(revoked)
    }
}
