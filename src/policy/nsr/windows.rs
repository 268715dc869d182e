//! Names from Windows and NetWare clients.

use bstr::ByteSlice;

use crate::text::Escaped;

/// `C:\Program Files` is `/C:/Program Files` in the name space. Other paths stay as they are.
pub fn to_name_space(path: &[u8]) -> Vec<u8> {
    match path.split_once_str(":") {
        Some((volume, rest)) if is_volume(volume, rest) => {
            [b"/", &volume.to_ascii_uppercase()[..], b":/", &rest.replace(b"\\", b"/")].concat()
        }
        _ => path.to_vec(),
    }
}

fn is_volume(volume: &[u8], rest: &[u8]) -> bool {
    let netware = volume.iter().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
    let drive = matches!(volume, [letter] if letter.is_ascii_alphabetic());
    if drive { rest.starts_with(b"\\") } else { netware && !volume.is_empty() }
}

/// Whether this is one of the parts of `All` that are no directory.
pub fn is_special_save_set(name: &[u8]) -> bool {
    let Some((name, b"" | b"\\")) = name.split_once_str(":") else { return false };
    let name = name.to_ascii_uppercase();
    ["ASR", "SYSTEM ", "VSS ", "DISASTER_RECOVERY", "WINDOWS ROLES"]
        .iter()
        .any(|start| name.starts_with(start.as_bytes()))
}

pub fn special_save_set_message(name: &[u8]) -> String {
    format!(
        "`{}` is a special save set that `All` adds on Windows, and no directive can skip it \
         (list the save sets wanted in place of `All`)",
        Escaped(name.strip_suffix(b"\\").unwrap_or(name))
    )
}
