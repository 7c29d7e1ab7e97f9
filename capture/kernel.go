package capture

import "errors"

func openKernel() (backend, error) { return nil, errors.New("this build has no eBPF engine") }
