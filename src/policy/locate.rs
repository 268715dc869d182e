//! From a path that the user typed to a path in the name space.
//!
//! An absolute path is one that the rules see. A relative one starts from the source's top or, over
//! a live directory, from the working directory. If both exist and differ, `./x` and `../x` mean
//! the working directory, and a bare `x` means the top and draws a warning.

use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use super::{NameSpace, Resolved, Trace, path, windows};
use crate::error::{Error, ErrorKind, Result};
use crate::file::FileKind;
use crate::text::Escaped;
use crate::tree::NodeId;

/// A path that is to be judged.
#[derive(Clone, Debug)]
pub struct Located {
    pub path: Vec<u8>,
    /// `None` if it does not exist, and is only assumed.
    pub node: Option<NodeId>,
    pub kind: FileKind,
}

impl NameSpace {
    /// Takes `typed` from the source's top if it is relative, or would lie outside the source.
    pub fn locate(&self, typed: &[u8]) -> Vec<u8> {
        let root = self.root();
        let on_volume = windows::typed_to_name_space(typed);
        // `C:/x` may also be a relative path on Unix.
        if windows::is_on_volume(root) && windows::is_on_volume(&on_volume) {
            return self.with_true_case(&path::resolve(root, &on_volume));
        }
        let typed = if root == b"/" { &windows::to_name_space(typed) } else { typed };
        let plain = path::resolve(root, typed);
        if self.is_related(&plain) || !typed.starts_with(b"/") {
            return self.with_true_case(&plain);
        }
        self.with_true_case(&path::resolve(root, &plain[1..]))
    }

    /// Whether `path` is in the source, or on the way to its top.
    pub fn is_related(&self, path: &[u8]) -> bool {
        path::below(self.root(), path).or(path::below(path, self.root())).is_some()
    }

    /// Where a path of a live directory is on the host.
    pub fn host_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        if self.on_host {
            return Some(path.to_vec());
        }
        Some(path::resolve(self.real_top.as_ref()?, path::below(self.root(), path)?))
    }

    /// Our own working directory, if it has a path in the name space.
    pub fn working_directory(&self) -> Option<Vec<u8>> {
        if self.on_host {
            return Some(path::resolve(
                b"/",
                self.host().anchored(Path::new("")).as_os_str().as_bytes(),
            ));
        }
        self.locate_on_host(b".")
    }

    /// What `typed` means to the shell, if that lies in a live directory. Symlinks are followed
    /// only on the way to the source's top.
    pub fn locate_on_host(&self, typed: &[u8]) -> Option<Vec<u8>> {
        let real_top = self.real_top.as_ref()?;
        let as_typed = self.host().anchored(Path::new(OsStr::from_bytes(typed)));
        let as_typed = path::resolve(b"/", as_typed.as_os_str().as_bytes());
        let mut real = b"/".to_vec();
        for name in path::names(&as_typed) {
            let is_outside = path::below(real_top, &real).is_none();
            path::push(&mut real, name);
            if is_outside && path::below(&real, real_top).is_none() {
                real = self
                    .host()
                    .real_path(Path::new(OsStr::from_bytes(&real)))?
                    .into_os_string()
                    .into_vec();
            }
        }
        Some(path::resolve(self.root(), path::below(real_top, &real)?))
    }

    /// Finds what `--path` names. With `assume`, a path that does not exist is taken for a new file,
    /// or for a new directory if it ends in `/`.
    pub fn find_typed(&self, typed: &[u8], assume: bool, trace: &mut Trace) -> Result<Located> {
        let from_top = self.entrance(&self.locate(typed)).to_vec();
        let from_shell = self.locate_on_host(typed).filter(|path| *path != from_top);
        let exists = |path: &[u8]| matches!(self.find(path), Ok(Resolved::Node(..)));
        let is_relative = !typed.starts_with(b"/");
        let is_dotted = is_relative && matches!(path::names(typed).next(), Some(b"." | b".."));
        let path = match from_shell {
            Some(from_shell) if !exists(&from_top) => from_shell,
            Some(from_shell) if is_dotted && (assume || exists(&from_shell)) => from_shell,
            Some(from_shell) if is_relative && exists(&from_shell) => {
                trace.warn(&format!(
                    "`{typed}` is taken from the source's top; `./{typed}` would be {}",
                    Escaped(&from_shell),
                    typed = Escaped(typed),
                ));
                from_top
            }
            None if assume && !is_relative && !self.may_be_assumed(typed, &from_top) => {
                let error = Error::new(ErrorKind::NotFound, "it is outside the source");
                let hint = format!("the source's top is {}", Escaped(self.root()));
                return Err(error.about(Escaped(typed)).with_hint(hint));
            }
            _ => from_top,
        };
        let kind = if typed.ends_with(b"/") { FileKind::Directory } else { FileKind::File };
        let located = self.find_or_assume(path, assume.then_some(kind))?;
        let is_odd = |name: &[u8]| name.trim_ascii() != name || name.contains(&b'\r');
        if located.node.is_none() && path::names(typed).any(is_odd) {
            trace.warn(&format!(
                "`{}` does not exist, and has white space at the edge of a name; it is judged \
                 with that space",
                Escaped(typed)
            ));
        }
        Ok(located)
    }

    /// An absolute path outside the source is moved below its top only if its first name is there.
    fn may_be_assumed(&self, typed: &[u8], from_top: &[u8]) -> bool {
        let typed = self.with_true_case(&path::resolve(b"/", typed));
        self.is_related(&typed)
            || self.dead_end(from_top).is_none_or(|(reached, ..)| reached != self.root())
    }

    pub fn find_or_assume(&self, path: Vec<u8>, assumed: Option<FileKind>) -> Result<Located> {
        let found = self.find(&path).map_err(|error| error.about(Escaped(&path)))?;
        if let Resolved::Node(node, kind) = found {
            return Ok(Located { path, node: Some(node), kind });
        }
        let top = Escaped(self.root());
        let hint = match (self.dead_end(&path), assumed) {
            (Some((_, _, FileKind::Directory)), Some(kind)) => {
                return Ok(Located { path, node: None, kind });
            }
            (Some((link, _, FileKind::Symlink)), _) => {
                format!("{} is a symbolic link, which is not followed", Escaped(&link))
            }
            (Some((_, _, FileKind::Directory)), None) => format!(
                "a path is absolute, or starts from the source's top, {top}; --assume judges one \
                 that does not exist yet"
            ),
            (Some((file, ..)), _) => format!("{} is not a directory", Escaped(&file)),
            (None, _) => format!("a path is absolute, or starts from the source's top, {top}"),
        };
        let error = Error::new(ErrorKind::NotFound, "no such file or directory in the source");
        Err(error.about(Escaped(&path)).with_hint(hint))
    }
}
