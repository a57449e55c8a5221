//! Real windows, under Xvfb.

use crate::support::{Folder, WHISPER, eventually, run_command};
use crate::terminal::Terminal;
use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

/// A process that ends when this is dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

struct Desktop {
    folder: Folder,
    display: String,
    _server: Running,
}

impl Desktop {
    fn new() -> Self {
        Self::of_depth(24)
    }

    fn of_depth(depth: u8) -> Self {
        let folder = Folder::new();
        let arguments = [
            "-displayfd",
            "1",
            "-screen",
            "0",
            &format!("1000x700x{depth}"),
            "-nolisten",
            "tcp",
            "-noreset",
        ];
        let mut server = Running(
            folder
                .command("Xvfb", &arguments)
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .expect("Xvfb"),
        );
        let number = BufReader::new(server.0.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        Self {
            folder,
            display: format!(":{number}"),
            _server: server,
        }
    }

    fn run(&self, program: &str, arguments: &str) -> String {
        run_command(
            self.folder
                .command(program, &arguments.split(' ').collect::<Vec<_>>())
                .env("DISPLAY", &self.display),
            b"",
        )
        .out
    }

    /// Its output and errors go to the file `log`.
    fn whisper(&self, arguments: &[&str]) -> Running {
        let log = std::fs::File::create(self.folder.path("log")).unwrap();
        Running(
            self.folder
                .command(WHISPER, arguments)
                .env("DISPLAY", &self.display)
                .env("XMODIFIERS", "@im=absent")
                .stderr(log.try_clone().unwrap())
                .stdout(log)
                .spawn()
                .unwrap(),
        )
    }

    /// Waits for a window to be drawn, and puts it at the top left with the focus.
    fn window(&self, title: &str) -> String {
        let mut id = String::new();
        eventually(|| {
            id = self
                .run("xdotool", &format!("search --onlyvisible --name {title}"))
                .trim()
                .to_owned();
            if id.is_empty() {
                Err(format!("no window: {}", self.folder.read("log")))
            } else {
                Ok(())
            }
        });
        self.run(
            "xdotool",
            &format!("windowmove {id} 0 0 windowfocus --sync {id}"),
        );
        self.sees(|pixel| pixel(200, 5) != [0; 3]);
        id
    }

    fn act(&self, actions: &str) {
        self.run("xdotool", actions);
    }

    #[track_caller]
    fn sees(&self, check: impl Fn(&dyn Fn(usize, usize) -> [u8; 3]) -> bool) {
        eventually(|| {
            self.run("ffmpeg", &format!("-v error -y -f x11grab -draw_mouse 0 -i {} -frames:v 1 -f rawvideo -pix_fmt rgb24 screen", self.display));
            let screen = std::fs::read(self.folder.path("screen")).unwrap();
            check(&|x, y| screen.as_chunks().0[y * 1000 + x])
                .then_some(())
                .ok_or(format!("not on the screen: {}", self.folder.read("log")))
        });
    }

    #[track_caller]
    fn logs(&self, text: &str) {
        eventually(|| {
            Some(self.folder.read("log"))
                .filter(|log| !log.contains(text))
                .map_or(Ok(()), Err)
        });
    }

    #[track_caller]
    fn close(&self, mut whisper: Running) {
        self.act("key Escape");
        eventually(|| {
            whisper
                .0
                .try_wait()
                .unwrap()
                .map(drop)
                .ok_or("the window stays".into())
        });
        assert_eq!(
            whisper.0.wait().unwrap().code(),
            Some(0),
            "{}",
            self.folder.read("log")
        );
    }
}

#[test]
#[ignore = "needs Xvfb, xdotool and ffmpeg"]
fn dragging_a_handle_changes_its_variable_at_any_window_size() {
    let desktop = Desktop::new();
    let script = "(set c (make-circle)) (set-value (c r) .5) (add-key #\\p k-any k-down (lambda (v) (print (v width) (format \"~,3f\" (value (c r))))))
                  (show :size '(400 400)) (print 'closed)";
    let whisper = desktop.whisper(&["-e", script]);
    let id = desktop.window("Whisper");
    desktop.act("mousemove 300 200 mousedown 1 mousemove 350 200 mouseup 1 key p");
    desktop.logs("400 0.750");
    desktop.act(&format!("windowsize {id} 800 600"));
    desktop.sees(|pixel| pixel(790, 10) != [0; 3] && pixel(400, 320)[2] < 240);
    desktop.act("mousemove 625 300 mousedown 1 mousemove 475 300 mouseup 1 key p");
    desktop.logs("800 0.250");
    // Two notches of the wheel about the middle take the handle from 75 pixels out to 99.
    desktop.act("mousemove 400 300 click 4 click 4 mousemove 499 300 mousedown 1 mousemove 598 300 mouseup 1 key p");
    desktop.logs("800 0.499");
    desktop.close(whisper);
    desktop.logs("closed");
}

#[test]
#[ignore = "needs Xvfb, xdotool and ffmpeg"]
fn the_editor_places_undoes_saves_and_loses_nothing() {
    let desktop = Desktop::new();
    let (folder, script) = (&desktop.folder, "; by hand\n(make-2d-line 0 .5 .5 .5)\n");
    folder.write("a.wsp", script);
    let whisper = desktop.whisper(&["draw", "a.wsp"]);
    desktop.window("Whisper");
    let is_tinted = |[red, _, blue]: [u8; 3]| blue > red.saturating_add(20);
    desktop.act("mousemove 26 106 click 1 mousemove 250 400 click 1");
    desktop.sees(|pixel| is_tinted(pixel(260, 405)));
    desktop.act("key ctrl+z");
    desktop.sees(|pixel| !is_tinted(pixel(260, 405)));
    desktop.act("key ctrl+y key ctrl+s mousemove 550 150 mousedown 3 mousemove 325 355 mouseup 3");
    desktop.close(whisper);
    let summary = |file: &str| {
        folder.whisper(&["-e", &format!("(load {file:?}) (cons (length (scene-constraints)) (map subtype-of (scene-objects)))")], "")
    };
    assert_eq!(folder.read("a.wsp"), script);
    summary("a-scene.wsp").prints("(0 line rectangle)\n");
    summary("a-scene-unsaved.wsp").prints("(2 line rectangle line)\n");
}

#[cfg(unix)]
#[test]
#[ignore = "needs Xvfb, xdotool and ffmpeg"]
fn a_window_outlives_a_failing_or_endless_handler() {
    let desktop = Desktop::new();
    let script = "(dolist (job (list (list #\\a car) (list #\\b (lambda (v) (print 'spinning) (while t))) (list #\\c (lambda (v) (print 'alive)))))
                    (add-key (car job) k-none k-down (cadr job))) (show)";
    let whisper = desktop.whisper(&["-e", script]);
    desktop.window("Whisper");
    desktop.act("key a key b");
    desktop.logs("expected a pair");
    desktop.logs("spinning\n");
    crate::support::interrupt(&whisper.0);
    desktop.act("key c");
    desktop.logs("alive\n");
    desktop.close(whisper);
}

#[test]
#[ignore = "needs Xvfb, xdotool and ffmpeg"]
fn the_whothm_viewer_pans_steps_reloads_and_saves() {
    let desktop = Desktop::new();
    let program = |step: i32| {
        format!(
            "r := (-30, -20, 7, 5); X := FT; begin draw r, X; r.x += {step}; r.y += 2; r.w += 1; end"
        )
    };
    desktop.folder.write("a.whothm", program(3));
    let whisper = desktop.whisper(&["run", "--window", "--iterations", "20", "a.whothm"]);
    desktop.window("Whothm");
    // Each pixel of the canvas is 8 of the screen's.
    let matches = |origin: &str, passes: &str| {
        let text = desktop
            .folder
            .whisper(
                &[
                    "--size",
                    "100x50",
                    "--origin",
                    origin,
                    "--iterations",
                    passes,
                    "a.whothm",
                ],
                "",
            )
            .out;
        assert!(text.contains('*'));
        move |pixel: &dyn Fn(usize, usize) -> [u8; 3]| {
            text.lines().enumerate().all(|(y, row)| {
                row.bytes()
                    .enumerate()
                    .all(|(x, ink)| (pixel(x * 8 + 3, y * 8 + 3)[0] < 100) == (ink == b'*'))
            })
        }
    };
    desktop.sees(matches("0,0", "20"));
    desktop.act("mousemove 100 100 mousedown 1 mousemove 420 340 mouseup 1");
    desktop.sees(matches("-40,-30", "20"));
    desktop.act("key n key Right");
    desktop.sees(matches("-32,-30", "21"));
    desktop.folder.write("a.whothm", program(-1));
    let reloaded = matches("-32,-30", "21");
    desktop.sees(&reloaded);
    desktop.folder.write("a.whothm", "oops");
    desktop.logs("a.whothm:1:5");
    desktop.sees(|pixel| reloaded(pixel) && pixel(790, 460) == [176, 44, 52]);
    desktop.act("key s");
    desktop.close(whisper);
    assert!(desktop.folder.path("a-pass-21.png").exists());
}

#[test]
#[ignore = "needs Xvfb, xdotool, ffmpeg and tmux"]
fn the_repl_and_the_window_are_live_together() {
    let desktop = Desktop::new();
    let repl = Terminal::start(&desktop.folder, &format!("DISPLAY={}", desktop.display));
    repl.asks("(show :size '(400 400))", "\nnil\n");
    desktop.window("Whisper");
    repl.asks("(set c (make-circle))", "#<idobj circle>");
    desktop.sees(|pixel| pixel(210, 210)[2] < 240);
    desktop.act("mousemove 236 200 mousedown 1 mousemove 300 200 mouseup 1");
    desktop.sees(|pixel| pixel(270, 210)[2] < 240);
    repl.asks("(format \"~,2f\" (value (c r)))", "\"0.50\"");
    repl.asks(
        "(add-key #\\b k-none k-down (lambda (v) (print (* 111 3)) (while t)))",
        "\nnil\n",
    );
    desktop.act("key b");
    repl.shows("333");
    repl.interrupts();
    repl.press("C-d");
    repl.shows("left with 0");
    repl.shows("unsaved edits are in");
}

#[test]
#[ignore = "needs Xvfb"]
fn a_display_that_cannot_be_used_is_explained() {
    let desktop = Desktop::of_depth(16);
    let mut whisper = desktop.whisper(&["draw"]);
    assert_eq!(whisper.0.wait().unwrap().code(), Some(1));
    desktop.logs("16-bit colour");
}

#[test]
#[ignore = "needs Xvfb, xdotool, setxkbmap and ffmpeg"]
fn keys_follow_the_layout_and_the_focus() {
    let desktop = Desktop::new();
    let script = "(dolist (key (string->list \"1=[sn\"))
          (dotimes (held 8) (let ((held held)) (add-key key held k-down (lambda (v) (format t \"~a~a \" key held))))))
        (show :size '(400 400))";
    let whisper = desktop.whisper(&["-e", script]);
    let (id, mut seen) = (desktop.window("Whisper"), String::new());
    // The first key from xdotool resets the layout.
    desktop.act("key 50");
    let root = desktop.run("xdotool", "search --maxdepth 0 .*");
    let away = format!(
        "mousemove 900 600 keydown 64 windowfocus {} keyup 64 windowfocus --sync {id} key 57",
        root.trim()
    );
    for (layout, keys, expected) in [
        ("fr", "key 10 key 50+10", "10 10 "),
        ("de", "key 35 key 108+17", "=0 [0 "),
        ("ru", "key 37+39", "s2 "),
        ("us", "key 50+21", "=1 "),
        ("us", &away, "n0 "),
    ] {
        desktop.run("setxkbmap", layout);
        desktop.act(keys);
        seen += expected;
        desktop.logs(&seen);
    }
    desktop.close(whisper);
}

#[cfg(unix)]
#[test]
#[ignore = "needs Xvfb, xdotool and ffmpeg"]
fn a_signal_saves_the_edits_even_from_a_handler_that_never_ends() {
    use std::os::unix::process::ExitStatusExt;
    // SAFETY: it sets no handler. Under `nohup` the program would inherit the signal as ignored.
    unsafe { libc::signal(libc::SIGHUP, libc::SIG_DFL) };
    for (signal, keys) in [(libc::SIGHUP, "key a"), (libc::SIGTERM, "key a key b")] {
        let desktop = Desktop::new();
        let script = "(add-key #\\a k-none k-down (lambda (v) (make-circle) (print 'made)))
            (add-key #\\b k-none k-down (lambda (v) (while t))) (show)";
        let mut whisper = desktop.whisper(&["-e", script]);
        desktop.window("Whisper");
        desktop.act(keys);
        desktop.logs("made");
        desktop.run("sh", &format!("-c kill\t-{signal}\t{}", whisper.0.id()));
        assert_eq!(whisper.0.wait().unwrap().signal(), Some(signal));
        assert!(
            desktop
                .folder
                .read("drawing-unsaved.wsp")
                .contains("circle")
        );
    }
}

#[test]
#[ignore = "needs Xvfb and xdotool"]
fn edits_are_saved_when_another_program_destroys_the_window() {
    for ending in ["windowclose", "windowkill"] {
        let desktop = Desktop::new();
        let script = "(add-key #\\a k-none k-down (lambda (v) (make-circle) (print 'made))) (show)";
        let mut whisper = desktop.whisper(&["-e", script]);
        desktop.window("Whisper");
        desktop.act("key a");
        desktop.logs("made");
        desktop.run("xdotool", &format!("search --name Whisper {ending}"));
        whisper.0.wait().unwrap();
        assert!(
            desktop
                .folder
                .read("drawing-unsaved.wsp")
                .contains("circle"),
            "{ending}"
        );
    }
}

#[test]
#[ignore = "needs Xvfb, xdotool, ffmpeg and tmux"]
fn the_scene_moves_while_a_form_runs_and_a_line_is_typed() {
    let desktop = Desktop::new();
    let repl = Terminal::start(&desktop.folder, &format!("DISPLAY={}", desktop.display));
    repl.asks("(show :size '(400 400))", "\nnil\n");
    desktop.window("Whisper");
    repl.type_text("(prog (set c (make-circle)) (while t (sleep .05)))\n");
    desktop.sees(|pixel| pixel(210, 210)[2] < 240);
    repl.interrupts();
    repl.asks(
        "(each-frame (lambda (time) (set-in c r (min .8 time))))",
        "#<",
    );
    desktop.sees(|pixel| pixel(350, 210)[2] < 240);
    repl.asks(
        "(add-key #\\p k-none k-down (lambda (v) (print (* 111 3))))",
        "nil",
    );
    repl.asks("(add-key #\\q k-none k-down (lambda (v) (exit 4)))", "nil");
    repl.type_text("(half typed");
    repl.shows("whisper> (half typed");
    desktop.act("key p");
    repl.shows("\n333\nwhisper> (half typed");
    desktop.act("key q");
    repl.shows("\nleft with 4");
}
