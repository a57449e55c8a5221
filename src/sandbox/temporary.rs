//! Temporary folders, which are deleted with all that they hold.

use super::random::Random;
use super::{Access, Granted};
use crate::platform::temp_dir;
use crate::source::Result;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

/// Every one in this process, for when that ends without dropping its engine.
static ALL: Mutex<Vec<Weak<Temporary>>> = Mutex::new(Vec::new());

/// What the command does before it makes one.
static BEFORE_EACH: OnceLock<fn()> = OnceLock::new();

/// Dropping it deletes the folder.
pub(crate) struct Temporary(Granted);

impl Temporary {
    /// It is in the system's folder for such things if that may be written, and otherwise in the first
    /// folder that may. Only its owner can open it.
    pub fn new(access: &Access) -> Result<Arc<Self>> {
        let name = format!("whisper-{:016x}", Random::new(None).bits());
        let inside = |folder: &Path| access.movable(&folder.join(&name));
        let granted = || access.write.iter().find_map(|folder| inside(folder).ok());
        let folder = inside(&temp_dir()).or_else(|refusal| granted().ok_or(refusal))?;
        BEFORE_EACH.get().inspect(|prepare| prepare());
        let made = folder.entry().and_then(|entry| entry.make_folder(0o700));
        made.map_err(|error| folder.failure("make the folder", &error))?;
        let (own, mut all) = (
            Arc::new(Self(folder)),
            ALL.lock().unwrap_or_else(PoisonError::into_inner),
        );
        all.retain(|known| known.strong_count() > 0);
        all.push(Arc::downgrade(&own));
        Ok(own)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// A link is deleted, and not followed. It is no error if the folder has gone.
    pub fn delete(&self) -> Result<()> {
        // A folder is listed twice: to be emptied, and then to be deleted.
        let (mut waiting, mut outcome) = (vec![(self.0.clone(), false)], Ok(()));
        while let Some((file, is_empty)) = waiting.pop() {
            let is_link = file.entry().is_ok_and(|entry| entry.is_link());
            let step = match file.metadata() {
                Ok(own) if own.is_dir() && !is_link && !is_empty => file.names().map(|names| {
                    waiting.push((file.clone(), true));
                    let inside = |name: &_| file.clone().child(name, &file.path().join(name));
                    waiting.extend(names.iter().map(|name| (inside(name), false)));
                }),
                Err(_) if !is_link => Ok(()),
                _ => file.remove(is_empty),
            };
            outcome = outcome.and(step);
        }
        outcome
    }

    #[cfg(all(feature = "cli", unix))]
    pub fn before_each(prepare: fn()) {
        BEFORE_EACH.get_or_init(|| prepare);
    }

    #[cfg(feature = "cli")]
    pub fn delete_all() {
        let all = std::mem::take(&mut *ALL.lock().unwrap_or_else(PoisonError::into_inner));
        for folder in all.iter().filter_map(Weak::upgrade) {
            let _ = folder.delete();
        }
    }
}

impl Drop for Temporary {
    fn drop(&mut self) {
        let _ = self.delete();
    }
}
