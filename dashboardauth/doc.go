// Package dashboardauth puts a sign-in in front of a dashboard.
//
// A [Gate] wraps an http.Handler. [Provider] values tell it who someone is, by
// password, OAuth redirect or token; whichever did, the login ends in the same
// kind of [Session], and the handler learns the [Principal] from
// [PrincipalFrom] or the Remote-User header. A [Plugin] adds routes and pages
// through its [Host]. When the gate cannot tell whether a request may pass, it
// refuses.
//
// The package names no provider or plugin, and links no database driver.
package dashboardauth
