//! Changes part of a configuration and keeps the rest, as `attach`, `set` and `detach` do.

use std::collections::HashMap;

use super::{Config, ConfigError, Interface, Settings, is_default, is_pattern, setting, spelling};

impl Config {
    /// Takes the node-wide tables that `file` has, as far as they concern this configuration's
    /// interfaces. Rules are taken by name, so others stay.
    pub fn adopt_tables(&mut self, file: &Self) {
        fn adopt<T: Clone + Default + PartialEq>(ours: &mut T, theirs: &T) {
            if !is_default(theirs) {
                ours.clone_from(theirs);
            }
        }
        // Without `..`, so that a new table cannot be forgotten here.
        let Self {
            interfaces: _,
            rules,
            trill,
            mpls,
            tunnels,
            pcn,
            log,
            flowspec,
            bgp,
            metrics,
            reflect,
            probe,
        } = file;
        adopt(&mut self.trill, trill);
        adopt(&mut self.mpls, mpls);
        adopt(&mut self.tunnels, tunnels);
        adopt(&mut self.pcn, pcn);
        adopt(&mut self.log, log);
        adopt(&mut self.flowspec, flowspec);
        adopt(&mut self.bgp, bgp);
        adopt(&mut self.metrics, metrics);
        adopt(&mut self.reflect, reflect);
        adopt(&mut self.probe, probe);
        let positions: HashMap<String, usize> = self
            .rules
            .iter()
            .map(|rule| rule.name.clone())
            .zip(0..)
            .collect();
        for rule in rules {
            match positions.get(&rule.name) {
                Some(&position) => self.rules[position] = rule.clone(),
                None => self.rules.push(rule.clone()),
            }
        }
        self.drop_dangling_entries();
    }

    /// Gives an interface these settings. One that a pattern matches gets a table of its own only
    /// where they differ, and may still come and go.
    pub fn put_interface(&mut self, name: &str, mut settings: Interface) {
        if !is_pattern(name)
            && !self.interfaces.contains_key(name)
            && let Some(pattern) = self.settings_of(name)
        {
            if *pattern == settings {
                return;
            }
            settings.optional.get_or_insert(true);
        }
        self.interfaces.insert(name.to_owned(), settings);
    }

    /// Removes an interface or a pattern, and the entries that use it. An interface that a pattern
    /// matches is excluded from it. With the last interface goes everything.
    pub fn remove_interface(&mut self, name: &str) {
        let had_table = self.interfaces.remove(name).is_some();
        if !is_pattern(name) && self.settings_of(name).is_some() {
            let excluded = Interface {
                exclude: Some(true),
                ..Interface::default()
            };
            self.interfaces.insert(name.to_owned(), excluded);
        } else if !had_table {
            return;
        }
        if self.interfaces.values().all(Interface::exclude) {
            *self = Self::default();
        }
        self.drop_dangling_entries();
    }

    fn drop_dangling_entries(&mut self) {
        let was_companion = self.mpls_companion();
        let tables = self.tables_for(std::iter::empty());
        let exists = |dev: &String| dev.is_empty() || tables.contains_key(dev);
        self.trill.routes.retain(|route| exists(&route.dev));
        if let Some(tree) = &mut self.trill.tree {
            tree.devs.retain(exists);
        }
        self.mpls
            .push
            .retain(|push| exists(&push.dev) && push.from.iter().all(exists));
        self.mpls
            .labels
            .retain(|entry| entry.dev.iter().all(exists));
        // Losing its last label entry must not set a node to rewriting the kernel's labels.
        if self.mpls_companion() != was_companion {
            self.mpls.companion = Some(was_companion);
        }
    }
}

impl Interface {
    /// These settings without the keys in `unset`, and with every key that `changes` has.
    ///
    /// Old keys that no longer fit go too: a change to `red` drops DualPI2's `target`. A key in
    /// `changes` that does not fit stays, for validation to refuse.
    pub fn edited(&self, changes: &Self, unset: &[String]) -> Result<Self, ConfigError> {
        let mut merged = self.clone();
        for key in unset {
            merged.unset(key)?;
        }
        setting::overlay(&mut merged, changes);
        if let Some(meters) = &changes.pcn {
            setting::overlay(merged.pcn.get_or_insert_default(), meters);
        }
        let misfits: Vec<_> = setting::given(&merged)
            .filter(|key| !(key.is_given)(changes) && key.unmet_need(&merged).is_some())
            .collect();
        for key in misfits {
            (key.copy)(&mut merged, &Self::default());
        }
        Ok(merged)
    }

    fn unset(&mut self, key: &str) -> Result<(), ConfigError> {
        if let Some(setting) = Self::settings().iter().find(|setting| setting.key == key) {
            (setting.copy)(self, &Self::default());
        } else if key == "pcn" {
            self.pcn = None;
        } else if key.starts_with("pcn-") || key.starts_with("pcn.") {
            return Err(ConfigError::new(format!(
                "cannot unset {key:?} alone: unset pcn, and give again what is to stay"
            )));
        } else {
            let keys = Self::settings().iter().map(|setting| setting.key.as_str());
            let cause = spelling::unknown_key(key, &keys.chain(["pcn"]).collect::<Vec<_>>());
            return Err(ConfigError::new(format!("cannot unset {key:?}: {cause}")));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn interface(text: &str) -> Interface {
        toml::from_str(text).unwrap()
    }

    #[test]
    fn an_interface_takes_its_entries_with_it() {
        let classes = "mpls.classes = [{ unmarked = 2, marked = 3 }]\ninterfaces.a = {}";
        let entries =
            "interfaces.b = {}\nmpls.labels = [{ label = 16, pop = 'ethernet', dev = 'b' }]";
        let mut config: Config = toml::from_str(&format!("{classes}\n{entries}")).unwrap();
        config.remove_interface("b");
        assert_eq!(
            Ok(&config),
            toml::from_str(&format!("{classes}\nmpls.companion = false")).as_ref()
        );
        config.remove_interface("a");
        assert_eq!(config, Config::default());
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
