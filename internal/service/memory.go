package service

import (
	"runtime/debug"
	"time"
)

// releaseMemorySoon returns to the system what checking a configuration needed, and the tables that it
// replaced. The runtime would hold both for minutes, since a serving agent makes too little garbage to
// start a collection. The wait lets requests in flight finish with the old tables.
func releaseMemorySoon() { time.AfterFunc(time.Second, debug.FreeOSMemory) }
