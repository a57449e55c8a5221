//! The REPL, in a real terminal.

use crate::support::{Folder, WHISPER, eventually, run_command};
use std::time::Duration;

/// A tmux server of its own, running the REPL in a scratch folder.
pub struct Terminal<'a>(&'a Folder);

impl<'a> Terminal<'a> {
    /// `setting` is for the environment, such as `NO_COLOR=1`.
    pub fn start(folder: &'a Folder, setting: &str) -> Self {
        Self::running(folder, setting, "", "whisper>")
    }

    pub fn running(folder: &'a Folder, setting: &str, arguments: &str, prompt: &str) -> Self {
        Self::of(
            folder,
            &format!("{setting} '{WHISPER}' {arguments}"),
            prompt,
        )
    }

    pub fn of(folder: &'a Folder, command: &str, prompt: &str) -> Self {
        let terminal = Self(folder);
        let shell = format!("WHISPER_HISTORY=history {command}; echo \"left with $?\"; sleep 60");
        terminal.tmux(&[
            "-f",
            "/dev/null",
            "new-session",
            "-d",
            "-x",
            "100",
            "-y",
            "60",
            "sh",
            "-c",
            &format!("trap : INT; {shell}"),
        ]);
        terminal.shows(prompt);
        terminal
    }

    fn tmux(&self, arguments: &[&str]) -> String {
        run_command(
            self.0
                .command("tmux", &["-u", "-S", "tmux.socket"])
                .args(arguments)
                .env("LC_ALL", "C.UTF-8")
                .env_remove("NO_COLOR"),
            b"",
        )
        .out
    }

    pub fn press(&self, key: &str) {
        self.tmux(&["send-keys", key]);
    }

    pub fn type_text(&self, text: &str) {
        self.tmux(&["send-keys", "-l", text]);
    }

    fn screen(&self) -> String {
        self.tmux(&["capture-pane", "-p"])
    }

    #[track_caller]
    pub fn shows(&self, text: &str) {
        eventually(|| {
            Some(self.screen())
                .filter(|screen| !screen.contains(text))
                .map_or(Ok(()), |screen| Err(format!("no {text:?} in:\n{screen}")))
        });
    }

    /// Enters a line on a clean screen, and waits for the answer and the next prompt.
    #[track_caller]
    pub fn asks(&self, line: &str, answer: &str) {
        self.press("C-l");
        eventually(|| {
            Some(self.screen())
                .filter(|screen| screen.trim().lines().count() != 1)
                .map_or(Ok(()), Err)
        });
        self.type_text(&format!("{line}\n"));
        self.shows(answer);
        self.prompts_again();
    }

    /// Presses Ctrl-C while something runs, and waits for the error and the next prompt.
    #[track_caller]
    pub fn interrupts(&self) {
        self.press("C-c");
        self.shows("interrupted");
        self.prompts_again();
    }

    /// Waits for a prompt below all else on the screen. Until then the terminal is in line mode, and
    /// takes Ctrl-C and Ctrl-D itself.
    #[track_caller]
    fn prompts_again(&self) {
        eventually(|| {
            Some(self.screen())
                .filter(|screen| !screen.trim().ends_with('>') || screen.trim().lines().count() < 2)
                .map_or(Ok(()), Err)
        });
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
#[ignore = "needs tmux"]
fn forms_values_errors_and_scopes() {
    let folder = Folder::new();
    let repl = Terminal::start(&folder, "");
    repl.asks("(defun area (w h)\n  (* w h))", "#<closure area>");
    repl.asks(
        "(area 6 7) (display \"open\") (list *2 *1)",
        "\n42\nopen\nnil\n(42 nil)\n",
    );
    repl.tmux(&["set-buffer", "(set a 100)\n(+ a\n 1)\n"]);
    repl.tmux(&["paste-buffer", "-p"]);
    repl.press("Enter");
    repl.shows("\n100\n101\n");
    repl.asks("(area 2 'tall)", "expected a number, found the symbol tall");
    repl.asks(",error", "whisper:error>");
    repl.asks("(list w h (error-kind *e))", "\n(2 tall type)\n");
    repl.asks(",out", "whisper>");
    repl.asks(
        "(set box (let ((inner 5)) (environment)))",
        "#<environment inner=5>",
    );
    repl.asks(",in box", "whisper:box>");
    repl.asks(",time (* inner 11)", " steps");
    repl.shows("\n55\n");
    repl.asks("(iota 1000000)", " 99 …)");
    repl.asks("(fold (lambda (i x) (list x x)) nil (iota 100000))", "…");
    repl.asks("'#0=(1 . #0#)", "\n#0=(1 . #0#)\n");
    repl.asks("(help car)", "\n(car pair)\nThe first half");
    repl.asks("(defun helper () \"text\") (helper)", "\n\"text\"\n");
    repl.press("C-d");
    repl.shows("left with 0");
}

#[test]
#[ignore = "needs tmux"]
fn ctrl_c_stops_what_is_running_and_keeps_definitions() {
    let folder = Folder::new();
    let repl = Terminal::start(&folder, "");
    for endless in [
        "(while t)",
        "(machine-run (whenever \"1 1;\"))",
        "(read-line)",
    ] {
        repl.asks("(set kept 'still-here)", "\nstill-here");
        repl.type_text(&format!("(prog (print (* 111 3)) {endless})\n"));
        repl.shows("\n333");
        repl.interrupts();
        repl.type_text("(half a line");
        repl.shows("(half a line");
        repl.press("C-c");
        repl.shows("line\nwhisper>");
        repl.asks("kept", "\nstill-here");
    }
}

#[test]
#[ignore = "needs tmux"]
fn completion_hints_colour_and_history() {
    let folder = Folder::new();
    folder.write("unusual name.txt", "found");
    let repl = Terminal::start(&folder, "");
    repl.asks("(set zebra (let ((stripes 9)) (environment)))", "stripes=9");
    repl.asks(
        "(list (zeb\t strip\t) (read-file \"unus\t\"))",
        "\n(9 \"found\")",
    );
    repl.type_text("(vector-ref ");
    repl.shows("; (vector-ref vector at)");
    repl.type_text("\"s\" 1)");
    eventually(|| {
        Some(repl.tmux(&["capture-pane", "-pe"]))
            .filter(|screen| !screen.contains("[32m\"s\"") || !screen.contains("[33m)"))
            .map_or(Ok(()), Err)
    });
    drop(repl);

    let second = Folder::new();
    second.write("history", folder.read("history"));
    let repl = Terminal::start(&second, "NO_COLOR=1");
    repl.press("Up");
    repl.shows("(list (zebra stripes)");
    repl.press("Enter");
    repl.shows("is not bound");
    assert!(!repl.tmux(&["capture-pane", "-pe"]).contains('\x1B'));
}

#[test]
#[ignore = "needs tmux"]
fn a_suspended_repl_can_be_resumed_or_killed() {
    let folder = Folder::new();
    let shell = Terminal::of(&folder, "HISTFILE= PS1='shell>' bash --norc", "shell>");
    shell.type_text(&format!("'{WHISPER}'\n"));
    shell.shows("whisper>");
    shell.type_text("* 111 3)");
    shell.shows("whisper> * 111 3)");
    shell.press("C-z");
    shell.shows("Stopped");
    shell.type_text("bg; sleep 0.2; jobs; fg\n");
    shell.shows("Running");
    shell.shows("'\nwhisper> * 111 3)");
    shell.press("C-a");
    shell.type_text("(\n");
    shell.shows("\n333\nwhisper>");
    shell.press("C-z");
    eventually(|| match shell.screen() {
        screen if screen.trim_end().ends_with("shell>") => Ok(()),
        screen => Err(screen),
    });
    // The shell looks at its jobs only when a command ends.
    shell.type_text("kill %%; while kill -0 %%; do sleep 0.1; done\n");
    shell.shows("Terminated");
}

#[test]
#[ignore = "needs tmux"]
fn a_repl_brought_from_the_background_reads_lines() {
    let folder = Folder::new();
    let shell = Terminal::of(&folder, "HISTFILE= PS1='shell>' bash --norc", "shell>");
    let fetch = |above: &str, answer: &str| {
        // A REPL that does not wait takes the settings of the shell's own line editor meanwhile.
        std::thread::sleep(Duration::from_millis(500));
        shell.type_text("clear; fg\n");
        shell.shows(&format!("{above}\nwhisper>\n"));
        shell.prompts_again();
        shell.type_text("(prog (print (* 111 3)) (string-upcase (read-line)))\n");
        shell.shows("\n333\n");
        shell.type_text(answer);
        shell.press("Enter");
        shell.shows(&format!("\n\"{}\"", answer.to_uppercase()));
        shell.prompts_again();
    };
    shell.type_text(&format!("'{WHISPER}' &\n"));
    shell.shows("[1]");
    fetch("to leave.", "started");

    shell.type_text("(prog (print (* 111 4)) (while (not (file-exists? \"go\")) (sleep .02)))\n");
    shell.shows("\n444\n");
    shell.press("C-z");
    shell.shows("Stopped");
    shell.prompts_again();
    shell.type_text("bg\n");
    shell.shows("' &\nshell>");
    folder.write("go", "");
    fetch("'", "resumed");
}

#[test]
#[ignore = "needs tmux"]
fn jobs_show_a_progress_bar() {
    let folder = Folder::new();
    folder.write("jobs.wsp", "(map-jobs sleep '(0 0 1000))");
    Terminal::running(&folder, "", "jobs.wsp", "2/3 jobs");
}
