//! The tables that `migrations/` creates, as diesel sees them.
//!
//! Times are Unix seconds. Each column is described on the row struct that reads or writes it. A
//! few columns have a clearer name here than in SQL, which `sql_name` maps to the stored one.

use actrix_store::Schema;
use diesel::table;

/// The migrations that create and upgrade ais's tables.
pub static SCHEMA: Schema = Schema {
    service: "ais",
    never_reused_counters: &[],
    migrations: &[
        include_str!("../migrations/1.sql"),
        include_str!("../migrations/2.sql"),
    ],
};

table! {
    /// Every realm, with the hashes of its secrets.
    #[sql_name = "ais_realms"]
    realms (id) {
        id -> BigInt,
        realm -> Binary,
        secret -> Binary,
        previous_secret -> Binary,
        previous_until -> BigInt,
        revision -> BigInt,
    }
}

table! {
    /// The registration of each actor.
    #[sql_name = "ais_actors"]
    actors (serial) {
        serial -> BigInt,
        actor_id -> Text,
        expires_at -> BigInt,
        admitted_until -> Nullable<BigInt>,
        #[sql_name = "pass"]
        evidence_digest -> Nullable<Binary>,
        #[sql_name = "token"]
        token_digest -> Binary,
        #[sql_name = "previous_token"]
        previous_token_digest -> Binary,
        previous_until -> BigInt,
        token_salt -> Binary,
        profile -> Binary,
        spec_files -> Binary,
    }
}

table! {
    /// The actors that are revoked, for as long as their credentials could still be in use.
    #[sql_name = "ais_revocations"]
    revocations (serial) {
        serial -> BigInt,
        expires_at -> BigInt,
        revision -> BigInt,
    }
}

table! {
    /// The leases on the worker ids that are part of each serial number.
    #[sql_name = "ais_workers"]
    workers (id) {
        id -> BigInt,
        leased_until -> BigInt,
    }
}

table! {
    /// The single-use values that have been used.
    #[sql_name = "ais_nonces"]
    nonces (digest) {
        digest -> Binary,
        attempt -> Binary,
        expires_at -> BigInt,
    }
}

table! {
    /// The enrolled makers of packages, with their keys.
    #[sql_name = "ais_manufacturers"]
    manufacturers (name) {
        name -> Text,
        manufacturer -> Binary,
        nonce_key -> Binary,
    }
}

table! {
    /// The packages that manufacturers have published.
    #[sql_name = "ais_packages"]
    packages (id) {
        id -> BigInt,
        manufacturer -> Text,
        actor_type -> Text,
        target -> Text,
        key_id -> Text,
        revoked -> Bool,
        published_at -> BigInt,
        manifest -> Binary,
        signature -> Binary,
        proto_files -> Binary,
    }
}

table! {
    /// Which tokens and roots the admission of each actor relied on.
    #[sql_name = "ais_admissions"]
    admissions (trust_id, serial) {
        #[sql_name = "link"]
        trust_id -> Binary,
        serial -> BigInt,
    }
}

table! {
    /// The short-lived tickets that stand in for a capability proof.
    #[sql_name = "ais_tickets"]
    tickets (digest) {
        digest -> Binary,
        capability -> Text,
        root -> Text,
        #[sql_name = "links"]
        trust_ids -> Binary,
        admitted_until -> BigInt,
        expires_at -> BigInt,
    }
}

table! {
    /// The capability tokens that have been revoked.
    #[sql_name = "ais_revoked_links"]
    revoked_trust (trust_id) {
        #[sql_name = "link"]
        trust_id -> Binary,
        sponsor -> Binary,
        expires_at -> BigInt,
    }
}

table! {
    /// The log of what operators have changed.
    #[sql_name = "ais_audit"]
    audit (id) {
        id -> BigInt,
        at -> BigInt,
        operator -> Text,
        action -> Text,
        subject -> Text,
    }
}

table! {
    /// What has been imported from actrix, as it was at the last import.
    #[sql_name = "ais_imported"]
    imported (kind, name) {
        kind -> Text,
        name -> Text,
        record -> Binary,
        imported_at -> BigInt,
    }
}

table! {
    /// The renewal tokens that actrix issued.
    #[sql_name = "ais_imported_tokens"]
    imported_tokens (serial, digest) {
        serial -> BigInt,
        digest -> Binary,
        expires_at -> BigInt,
    }
}

diesel::allow_tables_to_appear_in_same_query!(actors, admissions);
