module internal Zbo.Core.Tuning
let private cache = System.Collections.Concurrent.ConcurrentDictionary<string, float>()
let get (name: string) (d: float) : float =
    cache.GetOrAdd(name, fun n -> match System.Environment.GetEnvironmentVariable("Z_" + n) with | null -> d | s -> float s)
let debug = get "debug" 0.0 > 0.0
