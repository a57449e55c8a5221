//! Configuration files.

use super::Engine;
use crate::host::FromWhisper;
use crate::host::serde::{Serde, config_text};
use crate::sandbox::{Access, Format, Granted};
use crate::source::{Error, Source};
use crate::value::{Val, Value};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::path::Path;

impl Engine {
    /// Runs a Whisper file in a scope of its own, and reads the names that it `define`s as the
    /// fields of `T`. If it defines none, its last value is read. An error names the failing field.
    /// The file is a script like any other, so a `set` in it reaches the globals.
    pub fn read_config<T: DeserializeOwned>(&mut self, path: impl AsRef<Path>) -> Result<T, Error> {
        let path = path.as_ref();
        self.enter(|cx| {
            let scope = cx.make_env();
            let last: Value = cx.run_source(&Source::read(path, &Access::everything())?, &scope)?;
            let defines =
                matches!(cx.vm().heap.get(&scope), Val::Env(scope) if scope.binding(0).is_some());
            let config = Serde::from_whisper(if defines { &scope } else { &last }, cx);
            config
                .map(|Serde(config)| config)
                .map_err(|error| error.within(path.display()))
        })
    }

    /// Writes a file that [`read_config`](Self::read_config) reads back. If that fails, the old
    /// file is left as it was. A name that promises another format, such as `app.toml`, is an error.
    pub fn write_config(
        &mut self,
        path: impl AsRef<Path>,
        config: &impl Serialize,
    ) -> Result<(), Error> {
        Format::Whisper.check_name(path.as_ref())?;
        self.enter(|cx| Granted::anywhere(path.as_ref()).write(&config_text(config, cx)?))
    }
}
