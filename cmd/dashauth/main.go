// Command dashauth puts a sign-in in front of a dashboard.
package main

import (
	"os"

	"github.com/dashauth/dashauth/cmd/cli"
)

func main() { os.Exit(cli.Main()) }
