//! What the tools know of a host, from its declarations.

use crate::support::{Dice, Folder, project, seeds};
use whisper::{
    Context, Engine, FromWhisper, HostType, IntoWhisper, Members, Module, Object, Rest, Value,
};

#[derive(Default)]
struct Unit {
    hp: i64,
    bag: Bag,
    target: Option<Object<Unit>>,
}

impl HostType for Unit {
    const NAME: &'static str = "unit";
    const HELP: &'static str = "A fighter.";

    fn declare(members: &mut Members<Self>) {
        let hp = members
            .sealed()
            .field_mut("hp", |u| u.hp, |u, hp| u.hp = hp);
        hp.described(&[], "Hit points.");
        members.field("level", |_| 1);
        members.field_mut("target", |u| u.target.clone(), |u, to| u.target = to);
        members.view("bag", |u| &u.bag, |u| &mut u.bag);
        let heal = members.method("heal", |u: &mut Unit, amount: i64| u.hp += amount);
        heal.described(&["amount"], "Adds hit points.");
    }

    fn constructors(functions: Module) -> Module {
        functions.function("make-unit", &[], "A new unit.", Unit::default)
    }
}

#[derive(Default)]
struct Bag;

impl HostType for Bag {
    const NAME: &'static str = "bag";

    fn declare(members: &mut Members<Self>) {
        members.sealed();
        members.method("items", |_: &Bag| vec![Item::Coin]);
        members.method("add", |_: &mut Bag, _: &str, _: Option<u8>| ());
    }
}

enum Item {
    Coin,
    Chest,
}

impl HostType for Item {
    const NAME: &'static str = "item";

    fn subtype(&self) -> &str {
        match self {
            Self::Coin => "coin",
            Self::Chest => "chest",
        }
    }

    fn declare(members: &mut Members<Self>) {
        members.sealed();
        members
            .for_subtype("coin", |members| {
                members.field_mut("worth", |_| 1, |_, _| ());
                members.field("owner", |_| Unit::default());
            })
            .described(&[], "Money.");
        members.for_subtype("chest", |members| {
            members.field("worth", |_| 2).field("owner", |_| Bag);
            members.field("locked", |_| true);
        });
    }
}

/// It is not sealed, and gives its members only when it has a value.
struct Door(&'static str);

impl HostType for Door {
    const NAME: &'static str = "door";

    fn subtype(&self) -> &str {
        self.0
    }

    fn members(&self, members: &mut Members<Self>) {
        members.field_mut("hp", |_| 1, |_, _| ());
        members.method("open", |_: &Door| ());
        if self.0 == "gate" {
            members.method("opens", |_: &Door| ());
        }
    }
}

pub(super) fn game() -> Engine {
    let mut engine = Engine::new();
    engine.register_type::<Unit>().unwrap();
    engine.set_global("boss", Unit::default()).unwrap();
    engine.set_global("loot", vec![Item::Chest]).unwrap();
    engine.set_global("door", Door("door")).unwrap();
    engine.register_fn("units", || vec![Unit::default()]);
    engine.register_fn("spawn", |cx: &mut Context| {
        Object::<Unit>::from_whisper(&Unit::default().into_whisper(cx)?, cx)
    });
    engine.declare_hook::<(f64, Object<Unit>)>("on-tick", &["dt", "unit"], "Runs each frame.");
    engine
}

fn findings(engine: &mut Engine, text: &str) -> Vec<String> {
    let found = engine.check(&Value::default(), "", text).unwrap();
    found.iter().map(|each| each.error.to_string()).collect()
}

#[track_caller]
fn finds(engine: &mut Engine, text: &str, parts: &[&str]) {
    let found = findings(engine, text);
    assert!(
        found.len() == 1 && parts.iter().all(|part| found[0].contains(part)),
        "{text}: {found:#?}"
    );
}

#[test]
fn a_misspelt_member_is_found_wherever_the_type_is_known() {
    for text in [
        "(boss hpp)",
        "(boss (set hpp 5))",
        "(boss (+ hpp 1))",
        "(send boss hpp)",
        "(set-in boss hpp 5)",
        "((make-unit) hpp)",
        "((spawn) hpp)",
        "((boss target) hpp)",
        "(boss (set target (car (list boss))) (target (target (target (target hpp)))))",
        "(let ((u (spawn))) (u hpp))",
        "(let* ((a boss) (b a)) (b hpp))",
        "(define u (spawn)) (defun f () (u hpp)) (f)",
        "(set u nil) (set u (spawn)) (u hpp)",
        "(defun fresh () (spawn)) ((fresh) hpp)",
        "(dolist (u (units)) (u hpp))",
        "(for-each (lambda (n u) (list n (u hpp))) '(1) (units))",
        "(map (lambda (u) (u hpp)) (filter (lambda (u) (u hp)) (units)))",
        "(fold (lambda (u sum) (+ sum (u hpp))) 0 (units))",
        "(sort (append (units) (units)) (lambda (a b) ((car (units)) hpp)))",
        "(defun on-tick (dt unit) (unit hpp)) (on-tick 1 boss)",
        "(define (on-tick dt u) (set-in u hpp dt)) (on-tick 1 boss)",
    ] {
        finds(&mut game(), text, &["this unit has no `hpp`", "mean `hp`"]);
        assert!(game().eval::<Value>(text).is_err(), "{text}");
    }
    for (text, parts) in [
        ("(boss (bag (ad \"axe\")))", ["1:13", "mean `add`"]),
        ("(boss mana)", ["1:7", "this unit has no `mana`"]),
        ("(boss (pritn hp))", ["1:8", "mean `print`"]),
        (
            "(dolist (i (send (boss bag) items)) (i wrth))",
            ["item", "`worth`"],
        ),
        ("((car loot) lockd)", ["item", "`locked`"]),
        ("(door (opn))", ["this door has no `opn`", "`open`"]),
        ("(door (set hpp 5))", ["a new global, `hpp`", "mean `hp`"]),
        (
            "(defun on-tick (dt u) (u (heal dt)))",
            ["1:32", "caller's `dt`"],
        ),
    ] {
        finds(&mut game(), text, &parts);
    }
}

#[test]
fn refused_writes_and_wrong_counts_are_found_with_the_words_of_a_run() {
    for (text, problem) in [
        ("(boss (set level 2))", "`level` of this unit is read-only"),
        ("(set-in boss level 2)", "`level` of this unit is read-only"),
        ("(bind-in boss heal 2)", "`heal` of this unit is read-only"),
        ("(boss (set bag nil))", "`bag` of this unit is read-only"),
        ("(boss (define mana 1))", "cannot bind `mana` in this unit"),
        ("(bind-in boss mana 1)", "cannot bind `mana` in this unit"),
        ("(boss (set min 0))", "this unit has no `min`"),
        ("(boss (set time 0))", "this unit has no `time`"),
        ("(boss (set filter 0))", "this unit has no `filter`"),
        ("(boss (heal))", "heal: expected 1 argument"),
        ("(send (spawn) heal 1 2)", "heal: expected 1 argument"),
        ("(boss (bag (add)))", "add: expected 1 "),
        ("(make-unit 1)", "make-unit: expected "),
    ] {
        finds(&mut game(), text, &[problem]);
        let error = game().eval::<Value>(text).unwrap_err().to_string();
        assert!(error.contains(problem), "{text}: {error}");
    }
    for text in [
        "(defun on-tick (unit) (unit hp))",
        "(set on-tick (lambda (a b c) a))",
    ] {
        finds(
            &mut game(),
            text,
            &["with 2 arguments", "(on-tick dt unit)"],
        );
    }
}

#[test]
fn code_that_runs_but_misleads_is_found() {
    for (text, parts) in [
        (
            "(defun cure (hp) (boss (heal hp)))",
            ["1:30", "the object's own `hp`"],
        ),
        (
            "(let ((hp 5)) (boss (set hp hp)))",
            ["1:29", "the object's own `hp`"],
        ),
        (
            "(boss heal 10)",
            ["`heal` is not called", "(send object heal"],
        ),
        (
            "(defun on-tikc (dt u) u)",
            ["no hook `on-tikc`", "mean `on-tick`"],
        ),
    ] {
        finds(&mut game(), text, &parts);
    }
}

#[test]
fn programs_that_run_draw_no_warning() {
    for text in [
        "(define bonus 2) (boss (set hp (+ hp bonus)) (heal 1) (bag (add \"axe\")))",
        "(define total 0) (boss (set total hp))",
        "(define count 0) (boss (set count hp))",
        "(defun f (hp) (+ hp (boss (* hp 2)))) (defun g (hp) (boss hp))",
        "(defun f () (boss (set total hp))) (for-each (lambda (n) (set total n)) '(1)) (f)",
        "(boss (let ((level 1)) (set level 2) (define extra level) extra))",
        "(boss (dolist (n '(1 2)) (heal n)) ((lambda (level) (set level 1)) 2))",
        "(bind-in door opens 1) (door (define hps 2)) (door (+ opens hps))",
        "(door (set hps (list hp))) (car hps)",
        "(define child (make-env boss)) (child (define mana hp) mana)",
        "(define u boss) (set u door) (u (open))",
        "(let ((u boss)) (set u (let ((mana 1)) (environment))) (u mana))",
        "(let loop ((u boss) (n 0)) (if (= n 0) (loop door 1) (u (open))))",
        "(defun f (u) (u (heal) (set level 2))) (f (let ((level 1) (heal list)) (environment)))",
        "(defun map (f xs) (f door)) (map (lambda (u) (u (open))) (units))",
        "(dolist (i (boss (bag (items)))) (set-in i worth 2) ((i owner) hp))",
        "(dolist (i loot) (i locked) ((i owner) (items)))",
        "(defun on-tick (dt &optional unit extra) dt)",
        "(defun on-tick arguments arguments)",
        "(let () (define (on-tick) 1) (on-tick))",
        "(check-error (boss hpp) 'unbound) (try (set-in boss level 1) (catch e nil))",
    ] {
        assert_eq!(findings(&mut game(), text), [""; 0], "{text}");
        game().eval::<Value>(text).expect(text);
    }
}

#[test]
fn nothing_is_assumed_of_members_that_the_declarations_cannot_know() {
    let mut engine = game();
    // The host or another script may add a name to an object that is not sealed.
    assert_eq!(
        findings(&mut engine, "(door colour) (send door slam)"),
        [""; 0]
    );
    engine.eval::<Value>("(bind-in door opener 1)").unwrap();
    assert_eq!(findings(&mut engine, "(door opener)"), [""; 0]);
    // No door has been made, and then only one subtype has.
    let mut engine = Engine::new();
    engine.register_fn("gate", || Door("gate"));
    let text = "(let ((hp 1)) (list hp ((gate) (opens) hp) (send (gate) opens)))";
    assert_eq!(findings(&mut engine, text), [""; 0]);
    engine.set_global("hatch", Door("hatch")).unwrap();
    assert_eq!(findings(&mut engine, text), [""; 0]);
    // A value that is lent by `&` is sealed, but its type is not.
    let mut engine = Engine::new();
    engine.register_fn("door", || Door("door"));
    engine.lend(&Door("door"), |_, _| ());
    assert_eq!(findings(&mut engine, "(bind-in (door) colour 1)"), [""; 0]);
    finds(&mut engine, "((door) (opn))", &["`open`"]);
}

#[test]
fn the_file_has_every_type_and_is_the_same_each_time() {
    let fixture = project("tests/fixtures/declarations-format-2.wsp");
    let expected = std::fs::read_to_string(fixture)
        .unwrap()
        .replace("\r\n", "\n");
    let mut engine = game();
    assert_eq!(engine.declarations(&Value::default()), expected);
    engine.eval::<Value>("(boss (bag (items)))").unwrap();
    assert_eq!(engine.declarations(&Value::default()), expected);
}

fn with_fixture(format: u8) -> Folder {
    let folder = Folder::new();
    let fixture = project(&format!("tests/fixtures/declarations-format-{format}.wsp"));
    folder.write("whisper-host.wsp", std::fs::read(fixture).unwrap());
    folder
}

#[test]
fn the_command_reads_the_file() {
    let folder = with_fixture(2);
    folder.write("mods/a.wsp", "(defun on-tick (dt u) (send u heal dt))");
    folder.whisper(&["check", "--strict", "."], "").prints("");
    folder.write("mods/a.wsp", "(defun on-tick (dt u) (send u hael dt))");
    let ran = folder.whisper(&["check", "--strict", "."], "");
    ran.fails(1, &["a.wsp:1:31", "this unit has no `hael`", "`heal`"]);
}

/// The fixture was written by commit 8554848.
#[test]
fn a_file_of_format_1_still_loads_even_with_code_added() {
    let folder = with_fixture(1);
    let good = "(entity orc) (beep 1) (log) (greet orc :loudly |odd name|) (boss anything) (paper (area a4 2))";
    folder.write("good.wsp", good);
    folder.write("bad.wsp", "(beep) (paper (area 1)) (greet 1 :loud 2)");
    let is_read = || {
        folder
            .whisper(&["check", "--strict", "good.wsp", "whisper-host.wsp"], "")
            .prints("");
        let problems = ["beep: expected 1", "(area width height)", "`:loudly`"];
        folder
            .whisper(&["check", "bad.wsp"], "")
            .fails(0, &problems);
    };
    is_read();
    let reference = folder.whisper(&["reference", "whisper-host.wsp"], "").out;
    assert!(reference.contains("- `(area width height)`\n\n  Its \"area\", in mm².\n"));
    let text = std::fs::read_to_string(folder.path("whisper-host.wsp")).unwrap();
    folder.write("whisper-host.wsp", text + "(defun by-hand (a) a)");
    folder.write("good.wsp", format!("{good} (by-hand 1)"));
    is_read();
}

#[test]
fn a_newer_or_damaged_file_is_an_error_with_its_place() {
    let folder = Folder::new();
    folder.write("a.wsp", "1");
    folder.write("whisper-host.wsp", "\n(declarations-format 3) #<new>");
    let ran = folder.whisper(&["check", "a.wsp"], "");
    ran.fails(1, &["whisper-host.wsp:2:1", "format 3", "up to format 2"]);
    folder.write("empty.wsp", "");
    folder
        .whisper(&["reference", "empty.wsp"], "")
        .fails(1, &["empty.wsp", "is empty"]);
    let deep = format!(
        "(define a (the {}any{}))",
        "(list-of ".repeat(40),
        ")".repeat(40)
    );
    for (text, column, problem) in [
        ("(define (f a) \"\" (-> any any)", 1, "never closed"),
        ("(define (f a) \"\" (-> any))", 18, "for each parameter"),
        ("(define (f a) (-> any any))", 1, "then help"),
        ("(define (f &rest a b) \"\" (values))", 20, "out of place"),
        ("(define a (the intger))", 16, "mean `integer`"),
        (
            "(define a (the (object unit)))",
            24,
            "`unit` is not declared",
        ),
        (
            "(define-host-type a \"\" (feld b \"\" any))",
            24,
            "a `field`",
        ),
        (
            "(define-host-type a \"\") (define-host-type a \"\")",
            43,
            "twice",
        ),
        ("(declarations-format 2)", 1, "must come first"),
        ("(print 1)", 1, "expected a declaration"),
        (&deep, 304, "too deeply"),
    ] {
        folder.write(
            "whisper-host.wsp",
            format!("(declarations-format 2)\n{text}"),
        );
        let place = format!("whisper-host.wsp:2:{column}");
        for command in [["check", "a.wsp"], ["reference", "whisper-host.wsp"]] {
            folder
                .whisper(&command, "")
                .fails(1, &[&place, "damaged", problem]);
        }
    }
}

#[test]
fn a_mangled_file_is_read_or_refused() {
    let folder = with_fixture(2);
    let whole = std::fs::read_to_string(folder.path("whisper-host.wsp")).unwrap();
    folder.write("a.wsp", "(defun on-tick (dt u) (u (heal (bag (items)))))");
    for seed in seeds(40) {
        let mut dice = Dice::new(seed);
        let mut words: Vec<&str> = whole.split(' ').collect();
        let (to, from) = (dice.below(words.len()), dice.below(words.len()));
        words[to] = words[from];
        folder.write("whisper-host.wsp", words.join(" "));
        let ran = folder.whisper(&["check", "a.wsp"], "");
        let is_refused = ran.status == 1 && ran.err.contains("whisper-host.wsp:");
        assert!(ran.status == 0 || is_refused, "{seed}: {}", ran.err);
    }
}

#[test]
fn the_reference_lists_everything() {
    let page = with_fixture(2)
        .whisper(&["reference", "whisper-host.wsp"], "")
        .out;
    for part in [
        "## Globals\n\n- `boss` (unit)\n",
        "- `(units)` (returns list of unit)\n",
        "- `(on-tick dt unit)` (dt: number, unit: unit)\n\n  Runs each frame.\n",
        "## Type `unit`\n\nA fighter.\n\nScripts cannot add names to it.\n",
        "- `hp` (integer)\n\n  Hit points.\n\n- `level` (integer, read-only)\n",
        "- `target` (unit or nil)\n\n- `bag` (bag, a view)\n",
        "- `coin`, which has `worth`, `owner`\n\n  Money.\n",
        "- `(heal amount)` (amount: integer, returns nil)\n",
    ] {
        assert!(page.contains(part), "{part}\n{page}");
    }
}

#[test]
fn odd_names_and_help_stay_text() {
    let (folder, mut engine) = (Folder::new(), Engine::new());
    let help = "<b>*a*</b> [x](http://y) \"\\ |\n# b\n\n    1. c &amp;\n\n- `d`";
    let names = ["t", "a b", ".", "", "&rest", "1", "(;"];
    let many = |_: u8, _: u8, _: u8, _: u8, _: u8, _: u8, _: Rest<u8>| ();
    let module = Module::new("a`\n# b").function("nil", &names, help, many);
    engine.register_module(module).unwrap();
    assert_eq!(findings(&mut engine, "1"), [""; 0]);
    folder.write("host.wsp", engine.declarations(&Value::default()));
    let page = folder.whisper(&["reference", "host.wsp"], "").out;
    for part in [
        "\n## Module `` a` # b ``\n\n- `(nil t a b . argument-5 1 (;…)`",
        r#"  \<b\>\*a\*\</b\> \[x\](http\://y) "\\ \| \# b"#,
        "\n\n  1\\. c \\&amp;\n\n  \\- \\`d\\`\n",
    ] {
        assert!(page.contains(part), "{part}\n{page}");
    }
}

#[test]
fn an_engine_can_read_its_own_declarations_whatever_the_names() {
    let mut engine = game();
    for c in ('\0'..='\u{a0}').chain(['“', '’', '\u{2028}', '\u{feff}', '𝄞']) {
        for name in [format!("{c}"), format!("{c}z"), format!("z{c}")] {
            let module =
                Module::new(&format!("{c}{name}")).function(&name, &[&name], &name, |_: u8| ());
            engine.register_module(module).unwrap();
            engine.declare_hook::<(u8,)>(&name, &[&name], &name);
        }
    }
    finds(&mut engine, "(boss hpp)", &["this unit has no `hpp`"]);
}
