/// Asking the caller's own solver.
[<RequireQualifiedAccess>]
module internal Zbo.Core.OwnSolver

let isGiven (context: Context) : bool = Layout.hasSolver context.Layout

/// An answer this far, in lengths, from where the follower's cost is least does not minimise that cost.
[<Literal>]
let Disagreement = 3e-2

/// Its answer to x from a warm start. None if it fails.
let respond (seed: int) (x: float[]) (warm: float[]) : Ask<float[] option> =
    Ask.replies (Batch.ofPoints [| { Level = Respond; X = x; Y = warm; Seed = seed } |])
    |> Ask.map (fun replies -> Some(Array.truncate warm.Length replies[0]) |> Option.filter Vec.isFinite)
