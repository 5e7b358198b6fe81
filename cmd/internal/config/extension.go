package config

import (
	"errors"
	"reflect"
	"strconv"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth"
)

// An Extension is a provider or plugin that a custom binary adds. Its settings are
// the table [plugin.NAME] and the variables DASHAUTH_PLUGIN_NAME_*.
type Extension struct {
	Name     string
	Settings reflect.Type // a struct
	Add      func(settings reflect.Value, gate *dashboardauth.Config) error
}

// A section is an extension with its settings.
type section struct {
	Extension
	// document points to a struct that has the settings at plugin.NAME and nothing
	// else, so that the whole file can be decoded into it and errors keep their lines.
	document reflect.Value
}

func newSection(e Extension) section {
	holding := func(key string, t reflect.Type) reflect.Type {
		return reflect.StructOf([]reflect.StructField{{Name: "Only", Type: t, Tag: reflect.StructTag("toml:" + strconv.Quote(key))}})
	}
	return section{e, reflect.New(holding("plugin", holding(e.Name, e.Settings)))}
}

func (s section) settings() reflect.Value { return s.document.Elem().Field(0).Field(0) }

func (s section) owns(key string) bool { return strings.HasPrefix(key+".", "plugin."+s.Name+".") }

func (s section) fields() []field {
	return fields(s.settings(), "plugin_"+strings.ReplaceAll(s.Name, "-", "_")+"_")
}

// Extend adds the extensions' providers and plugins to a gate's Config.
func (s *Settings) Extend(gate *dashboardauth.Config) error {
	var errs []error
	for _, section := range s.sections {
		errs = append(errs, Blame("plugin."+section.Name, section.Add(section.settings(), gate)))
	}
	return errors.Join(errs...)
}
