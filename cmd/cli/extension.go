package cli

import (
	"reflect"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/dashboardauth"
)

// An Extension is something that a custom binary passes to [Main].
type Extension struct{ inner config.Extension }

// Provider adds a provider, which is asked after the built-in ones.
//
// Settings is a struct. It is filled from the table [plugin.NAME] of the configuration
// file, by the fields' toml tags, and then from DASHAUTH_PLUGIN_NAME_KEY. build is
// called at each start, reload and check of the configuration, also without such a
// table, so it should connect to nothing.
func Provider[Settings any, P dashboardauth.Provider](name string, build func(Settings) (P, error)) Extension {
	return extension(name, build, func(gate *dashboardauth.Config, p P) { gate.Providers = append(gate.Providers, p) })
}

// Plugin is [Provider] for a plugin.
func Plugin[Settings any, P dashboardauth.Plugin](name string, build func(Settings) (P, error)) Extension {
	return extension(name, build, func(gate *dashboardauth.Config, p P) { gate.Plugins = append(gate.Plugins, p) })
}

func extension[Settings, P any](name string, build func(Settings) (P, error), add func(*dashboardauth.Config, P)) Extension {
	t := reflect.TypeFor[Settings]()
	if t.Kind() != reflect.Struct {
		panic("cli: the settings of " + name + " must be a struct, not " + t.String())
	}
	return Extension{config.Extension{Name: name, Settings: t, Add: func(value reflect.Value, gate *dashboardauth.Config) error {
		settings, _ := reflect.TypeAssert[Settings](value)
		built, err := build(settings)
		if err == nil {
			add(gate, built)
		}
		return err
	}}}
}
