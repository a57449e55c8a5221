//! Data comes back from Whisper, and from a file, as it went in.

use crate::support::{Dice, Folder, project, seeds, shown};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use std::collections::BTreeMap;
use std::fmt::Debug;
use whisper::glam::{Vec2, Vec3};
use whisper::{Engine, Serde};

const WORDS: &[&str] = &[
    "t", "nil", "some", ":some", ":key", "", "define", "a b", "é\"", "false",
];

/// A value that leans towards whatever could be taken for something else.
trait Random {
    fn random(dice: &mut Dice, depth: usize) -> Self;
}

impl Random for () {
    fn random(_: &mut Dice, _: usize) {}
}

impl Random for bool {
    fn random(dice: &mut Dice, _: usize) -> Self {
        dice.one_in(2)
    }
}

impl Random for i64 {
    fn random(dice: &mut Dice, _: usize) -> Self {
        dice.pick(&[0, -1, i64::MAX, i64::MIN])
    }
}

impl Random for String {
    fn random(dice: &mut Dice, _: usize) -> Self {
        dice.pick(WORDS).to_owned()
    }
}

impl<T: Random> Random for Option<T> {
    fn random(dice: &mut Dice, depth: usize) -> Self {
        (depth > 0 && !dice.one_in(4)).then(|| T::random(dice, depth))
    }
}

impl<T: Random> Random for Vec<T> {
    fn random(dice: &mut Dice, depth: usize) -> Self {
        (0..dice.below(3).min(depth))
            .map(|_| T::random(dice, depth - 1))
            .collect()
    }
}

impl<A: Random, B: Random> Random for (A, B) {
    fn random(dice: &mut Dice, depth: usize) -> Self {
        (A::random(dice, depth), B::random(dice, depth))
    }
}

impl<T: Random> Random for BTreeMap<String, T> {
    fn random(dice: &mut Dice, depth: usize) -> Self {
        Vec::random(dice, depth).into_iter().collect()
    }
}

impl Random for Json {
    fn random(dice: &mut Dice, depth: usize) -> Self {
        match dice.below(9) {
            0 => Json::Null,
            1 | 2 => bool::random(dice, depth).into(),
            3 => dice.pick(&[
                json!(u64::MAX),
                json!(-7),
                json!(0.1),
                json!(2.0),
                json!(-1e300),
            ]),
            4 => String::random(dice, depth).into(),
            5 => BTreeMap::<String, Json>::random(dice, depth)
                .into_iter()
                .collect(),
            _ => Vec::<Json>::random(dice, depth).into(),
        }
    }
}

/// Declares types, and makes each field and variant at random.
macro_rules! random {
    ($(#[$tag:meta])* struct $name:ident { $($(#[$note:meta])* $field:ident: $type:ty),* }) => {
        #[derive(Debug, PartialEq, Serialize, Deserialize)]
        $(#[$tag])*
        struct $name { $($(#[$note])* $field: $type),* }

        impl Random for $name {
            fn random(_dice: &mut Dice, _depth: usize) -> Self {
                Self { $($field: Random::random(_dice, _depth)),* }
            }
        }
    };
    ($(#[$tag:meta])* enum $name:ident { $($variant:ident $(($($part:ty),*))? $({$($field:ident: $type:ty),*})?),* }) => {
        #[derive(Debug, PartialEq, Serialize, Deserialize)]
        $(#[$tag])*
        enum $name { $($variant $(($($part),*))? $({$($field: $type),*})?),* }

        impl Random for $name {
            fn random(dice: &mut Dice, depth: usize) -> Self {
                let makers: &[fn(&mut Dice, usize) -> Self] = &[$(|_dice, _depth| {
                    Self::$variant $(($(<$part>::random(_dice, _depth)),*))? $({$($field: Random::random(_dice, _depth)),*})?
                }),*];
                dice.pick(makers)(dice, depth)
            }
        }
    };
}

random! { struct Blank {} }
random! { struct Truths { t: Vec<bool> } }
random! { struct Flags { on: bool, maybe: Option<Option<bool>>, list: Option<Vec<bool>>, unit: Option<()>, name: Option<String> } }
random! {
    #[serde(rename_all = "lowercase")]
    enum External { T, Plain, Some(bool), One(Vec<External>), Two(bool, Option<bool>), Named { t: Vec<bool> }, Empty {}, Inner(Flags) }
}
random! {
    #[serde(tag = "type")]
    enum Internal { Plain, Named { on: bool, blank: Blank, modes: Vec<External> }, Inner(Flags) }
}
random! {
    #[serde(tag = "t", content = "c")]
    enum Adjacent { Plain, One(Option<External>), Two(Vec<bool>, bool), Named { truths: Truths } }
}
random! {
    #[serde(untagged)]
    enum Untagged { Plain, Flag(bool), List(Vec<(bool, i64)>), Named { mode: External, flags: Flags } }
}
random! {
    struct Flat { #[serde(flatten)] flags: Flags, external: External, #[serde(flatten)] internal: Holder }
}
random! { struct Holder { internal: Internal, adjacent: Adjacent, untagged: Vec<Untagged>, json: Json } }
random! { struct Whole { flat: Flat, holder: Option<Holder>, define: Truths, by_name: BTreeMap<String, Vec<External>> } }

fn survives<T: Random + Serialize + DeserializeOwned + PartialEq + Debug>() {
    let (mut engine, folder) = (Engine::new(), Folder::new());
    for seed in seeds(300) {
        let data = T::random(&mut Dice::new(seed), 3);
        engine.set_global("data", Serde(&data)).unwrap();
        let back = engine
            .eval::<Serde<T>>("(identity data)")
            .unwrap_or_else(|error| panic!("{data:?}: {error}"));
        assert_eq!(back.0, data);
        engine.write_config(folder.path("data.wsp"), &data).unwrap();
        let read = engine.read_config::<T>(folder.path("data.wsp"));
        assert_eq!(
            read.map_err(|error| error.to_string()),
            Ok(data),
            "{}",
            folder.read("data.wsp")
        );
    }
}

#[test]
fn any_json_survives() {
    survives::<Json>();
    survives::<Option<Option<Json>>>();
}

#[test]
fn derived_types_survive() {
    survives::<Flags>();
    survives::<Vec<External>>();
    survives::<Internal>();
    survives::<Adjacent>();
    survives::<Untagged>();
    survives::<Flat>();
    survives::<Whole>();
}

#[test]
fn scripts_cannot_tell_the_nils_apart() {
    let mut engine = Engine::new();
    engine
        .set_global("flags", Serde((Some(false), Some(Vec::<i64>::new()), ())))
        .unwrap();
    let text = "(let ((table (make-table)))
                  (dolist (it (list false null () #f)) (table-set! table it 1))
                  (list flags (apply eq? (cdr flags)) (eq? false ()) (table-count table) (case false ((nil) 'same)) true))";
    assert_eq!(shown(&mut engine, text), "((nil nil nil) t t 1 same t)");
    let made = "(vector false (> 1 2) (not 1) (and (null? 1) 2) null nil (list) (filter even? '(1)) (iota 0) (list (list true 1)))";
    let expected = json!([
        false,
        false,
        false,
        false,
        null,
        null,
        [],
        [],
        [],
        [[true, 1]]
    ]);
    assert_eq!(engine.eval::<Serde<Json>>(made).unwrap().0, expected);
}

#[test]
fn false_is_none_for_a_type_that_cannot_be_false() {
    let mut engine = Engine::new();
    let read = engine.eval::<Serde<Flags>>("'(:on nil :maybe #f :list #f :unit () :name #f)");
    assert_eq!(
        read.unwrap().0,
        Flags {
            on: false,
            maybe: Some(Some(false)),
            list: None,
            unit: None,
            name: None
        }
    );
    for flag in [None, Some(false), Some(true)] {
        assert_eq!(engine.convert::<Option<bool>>(flag).unwrap(), flag);
    }
    assert_eq!(engine.eval::<Option<String>>("false").unwrap(), None);
}

#[test]
fn files_of_format_1_read_as_they_did() {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Old {
        flags: Flags,
        modes: Vec<External>,
        extra: Json,
    }
    let mut engine = Engine::builder()
        .allow_read(project("tests/fixtures"))
        .build();
    let old: Old = engine
        .read_config(project("tests/fixtures/config-format-1.wsp"))
        .unwrap();
    let flags = Flags {
        on: false,
        maybe: Some(Some(false)),
        list: None,
        unit: Some(()),
        name: None,
    };
    let modes = vec![
        External::Plain,
        External::One(vec![]),
        External::Two(true, Some(false)),
        External::Named { t: vec![] },
    ];
    assert_eq!(
        old,
        Old {
            flags,
            modes,
            extra: json!({"none": null, "list": [1, "two"]})
        }
    );

    let data = format!(
        "(read-data {:?})",
        project("tests/fixtures/data-format-1.wsp")
    );
    assert_eq!(
        shown(&mut engine, &data),
        "(nil (1 . 2.5) #(a \"é\" #\\x) #u8(7) #table((k . nil)) #point(1.0 2.0 0.0))"
    );
}

#[test]
fn keys_that_would_become_one_are_refused() {
    let map = BTreeMap::from([(None, 1), (Some(false), 2)]);
    let error = Engine::new().set_global("map", Serde(map)).unwrap_err();
    assert!(error.message().contains("two keys"), "{error}");
}

#[test]
fn json_text_comes_back_from_a_script_as_it_went_in() {
    let mut engine = Engine::new();
    engine
        .eval::<()>("(defun again (text) (json-write (json-read text) :indent 1))")
        .unwrap();
    for seed in seeds(500) {
        let json = Json::random(&mut Dice::new(seed), 4);
        let text: String = engine.call("again", (json.to_string(),)).unwrap();
        assert_eq!(serde_json::from_str::<Json>(&text).unwrap(), json);
    }
}

#[test]
fn a_longer_list_that_starts_with_some_is_not_an_option() {
    let read = Engine::new().eval::<Serde<Option<Vec<String>>>>("'(:some :all :none)");
    assert_eq!(read.unwrap().0.unwrap(), ["some", "all", "none"]);
}

#[test]
fn the_first_entry_for_a_key_in_an_association_list_hides_the_later_ones() {
    type Map = BTreeMap<String, i64>;
    let (mut engine, wanted) = (Engine::new(), Map::from([("a".into(), 1), ("b".into(), 2)]));
    let text = "'((a . 1) (b . 2) (a . 3))";
    assert_eq!(engine.eval::<Map>(text).unwrap(), wanted);
    assert_eq!(engine.eval::<Serde<Map>>(text).unwrap().0, wanted);
}

#[test]
fn text_that_is_not_unicode_is_refused() {
    let mut engine = Engine::new();
    let error = engine.eval::<Serde<String>>(r#""a\xDCEA;""#).unwrap_err();
    assert!(error.message().contains("valid UTF-8"), "{error}");
    assert!(
        engine
            .eval::<Serde<Json>>(r#"'(("a\xDCEA;" . 1))"#)
            .is_err()
    );
    assert!(engine.eval::<Serde<Json>>(r#"'("a\xDCEA;")"#).is_err());
    assert!(
        engine
            .eval::<Serde<char>>(r#"(string-ref "\xDCEA;" 0)"#)
            .is_err()
    );
}

#[test]
fn a_number_that_is_too_large_for_f32_is_refused() {
    let mut engine = Engine::new();
    assert!(engine.eval::<Serde<f32>>("1e300").is_err());
    assert!(engine.eval::<Vec3>("(point 0 0 1e300)").is_err());
    assert!(engine.eval::<Vec2>("(point 1e300 0)").is_err());
    assert_eq!(
        engine.eval::<Vec2>("(point 1 2 1e300)").unwrap(),
        Vec2::new(1.0, 2.0)
    );
    assert_eq!(
        engine.eval::<Serde<f32>>("+inf.0").unwrap().0,
        f32::INFINITY
    );
}
