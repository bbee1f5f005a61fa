//! Changes some of an interface's keys and keeps the rest, as `attach` and `set` do.

use serde_json::{Map, Value};

use super::print::fields_of;
use super::{ConfigError, Interface, spelling};

impl Interface {
    /// These settings without the keys in `unset`, and with every key that `changes` has.
    ///
    /// Old keys that no longer fit go too: a change to `red` drops DualPI2's `target`. A key in
    /// `changes` that does not fit stays, for validation to refuse.
    pub fn edited(&self, changes: &Self, unset: &[String]) -> Result<Self, ConfigError> {
        let mut fields = fields_of(self);
        for key in unset {
            // Null is a valid value of most keys, and only an unknown key is called unknown.
            let probe = Self::from_fields(Map::from_iter([(key.clone(), Value::Null)]));
            if let Some(error) = probe
                .err()
                .filter(|error| error.cause.starts_with("unknown key"))
            {
                return Err(ConfigError::new(format!(
                    "cannot unset {key:?}: {}",
                    error.cause
                )));
            }
            fields.remove(key);
        }
        let changes = fields_of(changes);
        for (key, value) in &changes {
            match (fields.get_mut(key), value) {
                (Some(Value::Object(old)), Value::Object(new)) => old.extend(new.clone()),
                _ => drop(fields.insert(key.clone(), value.clone())),
            }
        }
        let merged = Self::from_fields(fields.clone())?;
        fields.retain(|key, _| changes.contains_key(key) || merged.unmet_need(key).is_none());
        Self::from_fields(fields)
    }

    fn from_fields(fields: Map<String, Value>) -> Result<Self, ConfigError> {
        serde_json::from_value(Value::Object(fields))
            .map_err(|error| ConfigError::new(spelling::explain(&error.to_string())))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn interface(text: &str) -> Interface {
        toml::from_str(text).unwrap()
    }

    #[test]
    fn other_keys_stay_also_inside_pcn() {
        let old = interface("rate = '1gbit'\ntarget = '9ms'\npcn.excess-rate = '2mbit'");
        let new = old.edited(&interface("target = '5ms'\npcn.excess-depth = '9kb'"), &[]);
        let expected =
            "rate = '1gbit'\ntarget = '5ms'\npcn = { excess-rate = '2mbit', excess-depth = '9kb' }";
        assert_eq!(new, Ok(interface(expected)));
    }

    #[test]
    fn a_new_aqm_drops_the_old_ones_keys_but_not_a_given_misfit() {
        let old = interface("target = '9ms'\nalpha = 0.2");
        assert_eq!(
            old.edited(&interface("aqm = 'red'"), &[]),
            Ok(interface("aqm = 'red'"))
        );
        let misfit = interface("aqm = 'red'\ntarget = '1ms'");
        assert_eq!(old.edited(&misfit, &[]), Ok(misfit));
    }

    #[test]
    fn unset_takes_known_keys_only() {
        let old = interface("trill = 'access'\nvlans = [7]\ntarget = '9ms'");
        let none = Interface::default();
        assert_eq!(
            old.edited(&none, &["vlans".into(), "target".into()]),
            Ok(interface("trill = 'access'"))
        );
        assert!(
            old.edited(&none, &["traget".into()])
                .unwrap_err()
                .cause
                .contains("\"target\"")
        );
    }
}
