use async_nats::HeaderMap;
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::read::{Received, read};
use super::write::{Author, Document};
use crate::name::Name;
use crate::{Attributes, BridgeError, BridgeErrorKind, Origin};

/// Format version 1, as its first release wrote it. Streams hold such documents, so this text must never change.
const STORED: &str = concat!(
    r#"{"specversion":"1.0","id":"N0de-1","source":"/shop/N0de","type":"order.placed","#,
    r#""datacontenttype":"application/json","data":{"id":7,"item":"tea"}}"#,
);

#[derive(Debug, Deserialize, PartialEq, Serialize)]
struct Order {
    id: u64,
    item: String,
}

fn tea() -> Order {
    Order { id: 7, item: "tea".into() }
}

fn name() -> Name {
    Name::new("shop", "order.placed", None).unwrap()
}

fn receive<E: DeserializeOwned>(
    payload: &str,
    headers: &[(&str, &str)],
) -> Result<(E, Origin), BridgeError> {
    let mut map = HeaderMap::new();
    headers.iter().for_each(|(name, value)| map.append(*name, *value));
    read(&Received { payload: payload.to_owned().into(), headers: Some(map) }, &name(), 1 << 20, 3)
}

fn event<E: DeserializeOwned>(payload: &str) -> Result<E, BridgeError> {
    receive(payload, &[]).map(|(event, _)| event)
}

fn write_with(
    event: &impl Serialize,
    set: impl FnOnce(&mut Attributes),
) -> Result<Document, BridgeError> {
    let mut attributes = Attributes::new();
    set(&mut attributes);
    Author::new("N0de", "/shop/N0de", 1 << 20).write(&name(), event, attributes)
}

fn write(event: &impl Serialize) -> Result<String, BridgeError> {
    write_with(event, |_| {}).map(|document| String::from_utf8(document.json.into()).unwrap())
}

/// The stored document with other attributes. `null` removes one.
fn with(changes: Value) -> String {
    let mut document: serde_json::Map<_, _> = serde_json::from_str(STORED).unwrap();
    document.extend(changes.as_object().unwrap().clone());
    document.retain(|_, value| !value.is_null());
    Value::from(document).to_string()
}

#[test]
fn version_1_is_written_and_read() {
    let written = write(&tea()).unwrap();
    let time = receive::<Order>(&written, &[]).unwrap().1.attribute("time").unwrap().to_owned();
    assert!(
        time::OffsetDateTime::parse(&time, &time::format_description::well_known::Rfc3339).is_ok()
    );
    assert_eq!(written.replace(&format!(r#""time":"{time}","#), ""), STORED);
    assert_eq!(receive(STORED, &[]).unwrap(), (tea(), Origin::new("N0de-1", "/shop/N0de", 3)));
}

#[test]
fn the_documents_of_other_programs_are_read() {
    #[derive(Debug, Deserialize, PartialEq)]
    struct Unit;
    #[derive(Debug, Deserialize, PartialEq)]
    struct Empty {}

    let extended = json!({"time": "2026-01-01T00:00:00Z", "trace": [1], "datacontenttype": null});
    let encoded =
        json!({"data": null, "data_base64": BASE64_STANDARD.encode(r#"{"id":7,"item":"tea"}"#)});
    for changes in [extended, encoded] {
        assert_eq!(event::<Order>(&with(changes)).unwrap(), tea());
    }
    let bare = with(json!({"data": null}));
    assert_eq!((event(&bare).unwrap(), event(&bare).unwrap()), (Unit, Empty {}));
}

#[test]
fn a_float_keeps_its_last_digit() {
    let price = 0.011_899_999_999_999_999_f64;
    assert_eq!(event::<f64>(&write(&price).unwrap()).unwrap(), price);
}

#[test]
fn each_fault_is_named() {
    for (payload, fault) in [
        (String::new(), "expected a JSON object"),
        (
            r#"["1.0","a","b","order.placed",{"id":7,"item":"tea"},null]"#.into(),
            "expected a JSON object",
        ),
        (STORED[..40].into(), "no CloudEvents document"),
        (with(json!({"id": null})), "missing field `id`"),
        (with(json!({"source": ""})), "is empty"),
        (with(json!({"specversion": "0.3"})), "`specversion`"),
        (with(json!({"type": "other", "data": 5})), "`type` must be"),
        (with(json!({"data": {"id": 7}})), "missing field `item`"),
        (with(json!({"data": null, "data_base64": "?"})), "does not fit"),
        (with(json!({"type": "\n".repeat(9999)})), "..."),
    ] {
        let error = event::<Order>(&payload).unwrap_err();
        assert!(error.to_string().contains(fault), "{error}");
        assert_eq!(error.kind(), BridgeErrorKind::Malformed);
    }
}

#[test]
fn depth_counts_brackets_outside_strings_in_both_directions() {
    let nested = |levels| (0..levels).fold(json!(1), |inner, _| json!([inner]));
    for data in [nested(99), json!(format!("\\\"{}", "[".repeat(500))), json!(vec![[1]; 500])] {
        assert_eq!(event::<Value>(&write(&data).unwrap()).unwrap(), data);
    }
    let read = event::<Order>(&with(json!({"unknown": nested(100)})));
    let kinds = [read.unwrap_err(), write(&nested(100)).unwrap_err()].map(|it| it.kind());
    assert_eq!(kinds, [BridgeErrorKind::TooLarge; 2]);
}

#[test]
fn a_float_that_is_not_finite_is_refused_wherever_it_is() {
    #[derive(Serialize)]
    enum Shape {
        Pair(u8, f32),
        Named { ratio: Option<f64> },
    }
    let map = std::collections::BTreeMap::from([("a", [Shape::Pair(1, f32::NAN)])]);
    let errors =
        [write(&f64::NAN), write(&map), write(&Shape::Named { ratio: Some(f64::INFINITY) })];
    for (error, value) in errors.into_iter().zip(["NaN", "NaN", "inf"]) {
        assert!(error.unwrap_err().to_string().contains(&format!("the float {value}")));
    }
    assert!(write(&(Shape::Named { ratio: None }, 1.5, (), u128::MAX)).is_ok());
}

#[test]
fn attributes_are_written_and_read_back() {
    let document = write_with(&tea(), |it| {
        it.set_id("order \"7\"").set("tenant", "old").set("tenant", "Zoë \\").set("subject", 7);
    });
    let document = document.unwrap();
    let (_, origin) = receive::<Order>(str::from_utf8(&document.json).unwrap(), &[]).unwrap();
    assert_eq!((&*document.id, origin.id()), ("order \"7\"", "order \"7\""));
    let read = ["tenant", "subject", "type", "data"].map(|name| origin.attribute(name));
    assert_eq!(read, [Some("Zoë \\"), Some("7"), Some("order.placed"), None]);

    let (_, origin) = receive::<Order>(&with(json!({"rank": 5, "urgent": true})), &[]).unwrap();
    assert_eq!(["rank", "urgent"].map(|name| origin.attribute(name)), [Some("5"), Some("true")]);
}

#[test]
fn an_attribute_that_cloudevents_forbids_is_refused() {
    type Set = fn(&mut Attributes) -> &mut Attributes;
    let cases: [(Set, &str); 10] = [
        (|it| it.set("Tenant", "a"), "lower-case"),
        (|it| it.set("", "a"), "lower-case"),
        (|it| it.set("data", "a"), "the bridge's own"),
        (|it| it.set("id", "a"), "`set_id`"),
        (|it| it.set("tenant", "a\r\nNats-Rollup: all").set("fine", "a"), "control character"),
        (|it| it.set("tenant", "\u{FFFF}"), "noncharacter"),
        (|it| it.set("subject", ""), "empty"),
        (|it| it.set_id(""), "empty"),
        (|it| it.set_id("7\n"), "control character"),
        (|it| it.set_id("7".repeat(257)), "256 bytes"),
    ];
    for (set, fault) in cases {
        let error = write_with(&tea(), |it| _ = set(it)).unwrap_err();
        assert!(error.to_string().contains(fault), "{error}");
    }
}

#[test]
fn binary_mode_and_a_byte_order_mark_are_read() {
    const DATA: &str = r#"{"id":7,"item":"tea"}"#;
    let headers = [
        ("ce-specversion", "1.0"),
        ("Ce-Id", "a%20b%"),
        ("ce-source", "\"/go \\\"1\\\"\""),
        ("CE-TYPE", "order.placed"),
        ("ce-tenant", "Zo%C3%AB"),
        ("content-type", "application/json"),
    ];
    for mark in ["", "\u{FEFF}"] {
        let (order, origin) = receive::<Order>(&format!("{mark}{DATA}"), &headers).unwrap();
        assert_eq!((order, origin.id(), origin.source()), (tea(), "a b%", "/go \"1\""));
        let read = ["tenant", "datacontenttype"].map(|name| origin.attribute(name));
        assert_eq!(read, [Some("Zoë"), Some("application/json")]);
        assert_eq!(event::<Order>(&format!("{mark}{STORED}")).unwrap(), tea());
    }
    assert!(receive::<()>("", &headers).is_ok());
    assert!(receive::<Order>(DATA, &headers[..3]).unwrap_err().to_string().contains("`ce-type`"));
    // A gateway may copy the attributes of a whole document into headers.
    let copied = [headers[0], ("Content-Type", "application/cloudevents+json; charset=utf-8")];
    assert_eq!(receive::<Order>(STORED, &copied).unwrap().0, tea());
}
