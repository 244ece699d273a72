//! Adding, listing and removing rules, and what the operator is told of them.

use actrix_tests::{Dev, assert_contains, eventually};
use serde_json::json;

#[tokio::test(flavor = "multi_thread")]
async fn rules_are_numbered_kept_audited_and_named_by_explain() {
    let mut dev = Dev::start(&[]);
    let cli = dev.cli.clone();
    let allow = "realm acl add 1 allow acme:phone:* acme:echo:*";

    let first = json!({
        "rule_id": 1,
        "permission": "allow",
        "caller": "acme:phone:*",
        "caller_realm": 1,
        "callee": "acme:echo:*",
        "only_without_acl": false,
    });
    assert_eq!(cli.json(allow), first);
    assert_eq!(cli.json(allow), first, "the same rule is not added twice");

    let second = cli.json("realm acl add 1 deny * acme+* --only-without-acl");
    assert_eq!(second["caller_realm"], "any");
    assert_eq!(cli.json("realm acl remove 1 2"), second);
    let third = cli.json("realm acl add 1 allow * *:echo:2 --caller-realm 7");
    assert_eq!(third["rule_id"], 3, "an id is not used again");
    assert_eq!(third["caller_realm"], 7);

    // Neither another change to the realm nor a restart loses them.
    cli.ok("realm update 1 --expires 30d");
    dev.restart();
    assert_eq!(cli.json("realm acl list 1"), json!([first, third]));
    assert_contains(cli.ok("realm acl list 1"), "CALLER REALM");

    let audit = cli.json("audit --limit 5");
    let entries = audit.as_array().unwrap().iter().skip(1);
    let lines: Vec<_> = entries
        .map(|entry| format!("{} {}", entry["action"], entry["subject"]).replace('"', ""))
        .collect();
    let denial = "realm 1, rule 2: deny * from any realm to acme+* without an ACL";
    assert_eq!(
        lines,
        [
            "add realm rule realm 1, rule 3: allow * from realm 7 to *:echo:2",
            &format!("remove realm rule {denial}"),
            &format!("add realm rule {denial}"),
            "add realm rule realm 1, rule 1: allow acme:phone:* from realm 1 to acme:echo:*",
        ]
    );

    let _phone = dev.actor("acme:phone:1").await;
    let _echo = dev.actor("acme:echo:1").await;
    let explain = || cli.json("explain acme:phone:1 acme:echo:1");
    assert_eq!(explain()["reachable"], true);
    assert_contains(explain()["acl"].to_string(), "rule 1 of the callee's realm");

    cli.ok("realm acl add 1 deny acme:phone:1 *");
    eventually("the DENY counts", async || explain()["reachable"] == false).await;
    assert_eq!(
        explain()["verdict"],
        "rule 4 of the callee's realm, \"deny acme:phone:1 from any realm to *\", matches"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_rule_is_refused_with_its_cause() {
    let dev = Dev::start(&[]);
    dev.cli.ok("realm create ended --id 2");
    dev.cli.ok("realm terminate 2");

    let cases = [
        ("add 1 allow acme:phone *", "caller: a type reads"),
        (
            "add 1 allow * acme:echo:1.*",
            "callee: a * stands for a whole",
        ),
        ("add 1 deny 9acme+phone *", "the manufacturer must be"),
        ("add 9 allow * *", "realm 9 does not exist"),
        ("add 2 allow * *", "realm 2 is terminated"),
        ("list 9", "realm 9 does not exist"),
        ("remove 1 1", "realm 1 has no rule 1"),
    ];
    for (words, cause) in cases {
        dev.cli.fails(&format!("realm acl {words}"), cause);
    }

    let output = dev.cli.run("realm acl add 1 allow * * --caller-realm all");
    assert_ne!(output.code, 0);
    assert_contains(output.stderr, "give a realm's id, or any");
    assert_eq!(dev.cli.json("realm acl list 1"), json!([]));
}
