//! The rules for a realm's settings and secret, and the audit log's words for a change to them.

use actrix_capability::Did;
use actrix_identity::{MAX_REALM_RULES, Refusal, TypePattern};
use actrix_proto::mesh::{
    Realm, RealmRule, UpdateRealmRequest,
    realm::{Admission, Status},
};

const MAX_NAME_BYTES: usize = 128;
const MAX_SECRET_BYTES: usize = 512;
/// The most DIDs that one realm can trust as roots of capability chains.
const MAX_ROOTS: usize = 32;

/// The secret that the operator chose, or else a random one.
///
/// Clients send it in a header, so it is trimmed and must be printable ASCII.
pub(super) fn choose_secret(chosen: Option<&str>) -> Result<String, Refusal> {
    let Some(chosen) = chosen else {
        return Ok(actrix_host::random_secret());
    };

    let secret = chosen.trim();
    let is_printable = secret
        .bytes()
        .all(|byte| byte.is_ascii_graphic() || byte == b' ');
    if secret.is_empty() || secret.len() > MAX_SECRET_BYTES || !is_printable {
        return Err(Refusal::invalid(
            "secret",
            "it must be 1 to 512 printable ASCII characters",
        ));
    }
    Ok(secret.to_owned())
}

/// Checks a realm's settings, and leaves its roots in canonical form, sorted and without repeats.
///
/// A rule whose id is 0 is given the realm's next id.
pub(crate) fn check_and_normalise(realm: &mut Realm) -> Result<(), Refusal> {
    let name = &realm.name;
    if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
        return Err(Refusal::invalid(
            "name",
            "it must be 1 to 128 bytes without control characters",
        ));
    }
    Status::try_from(realm.status).map_err(|error| Refusal::invalid("status", error))?;
    Admission::try_from(realm.admission).map_err(|error| Refusal::invalid("admission", error))?;

    for root in &mut realm.root_dids {
        let did: Did = root
            .parse()
            .map_err(|error| Refusal::invalid("root", error))?;
        *root = did.to_string();
    }
    realm.root_dids.sort();
    realm.root_dids.dedup();

    if realm.root_dids.len() > MAX_ROOTS {
        return Err(Refusal::invalid(
            "root",
            format_args!("a realm names at most {MAX_ROOTS}"),
        ));
    }
    check_and_number_rules(realm)
}

/// Checks a realm's rules, and gives an id to each that has none.
fn check_and_number_rules(realm: &mut Realm) -> Result<(), Refusal> {
    if realm.rules.len() > MAX_REALM_RULES {
        let problem = format!("a realm has at most {MAX_REALM_RULES} rules; a * can replace many");
        return Err(Refusal::invalid("rule", problem));
    }

    for rule in &realm.rules {
        check_pattern("caller", &rule.caller_type)?;
        check_pattern("callee", &rule.callee_type)?;
        realm.last_rule_id = realm.last_rule_id.max(rule.rule_id);
    }
    for rule in realm.rules.iter_mut().filter(|rule| rule.rule_id == 0) {
        let next_id = realm.last_rule_id.checked_add(1);
        rule.rule_id = next_id.ok_or_else(|| Refusal::invalid("rule", "the ids are used up"))?;
        realm.last_rule_id = rule.rule_id;
    }
    Ok(())
}

fn check_pattern(field: &str, text: &str) -> Result<(), Refusal> {
    match text.parse::<TypePattern>() {
        Ok(_) => Ok(()),
        Err(error) => Err(Refusal::invalid(field, error)),
    }
}

/// The settings that result from applying the fields that `request` has to `old`.
pub(super) fn apply_update(old: &Realm, request: &UpdateRealmRequest) -> Result<Realm, Refusal> {
    for root in &request.remove_root_dids {
        if !old.root_dids.contains(root) {
            let problem = format!("{root:?} is not a root of realm {}", old.realm_id);
            return Err(Refusal::not_found(problem));
        }
    }

    let mut realm = Realm {
        name: request.name.clone().unwrap_or_else(|| old.name.clone()),
        status: request.status.unwrap_or(old.status),
        admission: request.admission.unwrap_or(old.admission),
        expires_at: request.expires_at.unwrap_or(old.expires_at),
        allow_by_default: request.allow_by_default.unwrap_or(old.allow_by_default),
        ..old.clone()
    };
    let roots = &mut realm.root_dids;
    roots.retain(|root| !request.remove_root_dids.contains(root));
    roots.extend_from_slice(&request.add_root_dids);

    check_and_normalise(&mut realm)?;
    Ok(realm)
}

/// The rule of `realm` that says the same as `rule`, whatever their ids are.
pub(super) fn find_same_rule<'a>(realm: &'a Realm, rule: &RealmRule) -> Option<&'a RealmRule> {
    realm.rules.iter().find(|existing| {
        existing.allow == rule.allow
            && existing.caller_type == rule.caller_type
            && existing.caller_realm_id == rule.caller_realm_id
            && existing.callee_type == rule.callee_type
            && existing.only_without_acl == rule.only_without_acl
    })
}

/// The audit log's subject for a rule that is added to a realm or removed from it.
pub(super) fn audit_subject_of_rule(realm_id: u32, rule: &RealmRule) -> String {
    let subject = format!("realm {realm_id}, rule {}", rule.rule_id);
    match actrix_identity::RealmRule::try_from(rule) {
        Ok(rule) => format!("{subject}: {rule}"),
        Err(_) => subject,
    }
}

/// The audit log's action for an update that gave the settings `new`.
pub(super) fn audit_action(request: &UpdateRealmRequest, new: &Realm) -> &'static str {
    if request.status.is_none() {
        return "update realm";
    }
    match new.status() {
        Status::Normal => "resume realm",
        Status::Suspended => "suspend realm",
        Status::Terminated => "terminate realm",
    }
}

/// The audit log's subject for an update: the realm, and each setting that the update gave it.
pub(super) fn audit_subject(request: &UpdateRealmRequest, old: &Realm, new: &Realm) -> String {
    let mut parts = vec![format!("realm {}", new.realm_id)];
    if new.name != old.name {
        parts.push(format!("name {}", new.name));
    }
    if request.admission.is_some() {
        parts.push(format!("admission {:?}", new.admission()));
    }
    if let Some(expires_at) = request.expires_at {
        parts.push(format!("expiry {expires_at}"));
    }
    if let Some(allow) = request.allow_by_default {
        parts.push(format!("allow by default {allow}"));
    }
    if new.root_dids != old.root_dids {
        parts.push(format!("roots [{}]", new.root_dids.join(" ")));
    }
    parts.join(", ")
}
