/// Asking again for a few of the calls and plans that are to be reused.
[<RequireQualifiedAccess>]
module internal Zbo.Core.ReuseCheck

/// A typed value may be off by its last digit, and by this share of how far the table's values lie apart.
[<Literal>]
let private Typed = 1e-2

/// ψ at an x by the caller's solver, with the leader's constraints.
let valued (stated: Scheme<obj>) (x: float[]) (turn: int) : Ask<float[] option> =
    let seed = Key.seed (Key.child (-3 - turn) stated.RunKey)
    OwnSolver.respond seed x stated.Task.StartY
    |> Attempt.bind (fun y ->
        Ask.points [| { Level = Upper; X = x; Y = y; Seed = seed } |]
        |> Ask.map (Some >> Option.filter Vec.isFinite))

/// Whether the model has changed, by the first and the last recorded call of each level that may still be made, or
/// by the first and the last such plan.
let hasChanged
    (stated: Scheme<obj>)
    (isAllowed: float[] -> bool, nearestY: float[] -> float[])
    (reuse: Reuse)
    : Ask<bool> =
    let ends (items: 'T[]) =
        if items.Length > 2 then [| items[0]; Array.last items |] else items
    let isOpen (call: Call) =
        Vec.isFinite call.Replied && isAllowed call.Asked.X && nearestY call.Asked.Y = call.Asked.Y
    let again (call: Call) (_: int) =
        Ask.points [| call.Asked |] |> Ask.map (Some >> Option.filter Vec.isFinite)
    let spread =
        Typed
        * Vec.largest (Sample.finite (Array.map snd reuse.Plans) |> Array.pairwise |> Array.map ((<||) (-)))
    let rounding (value: float) =
        [ 0..15 ]
        |> List.tryFind (fun digits -> System.Math.Round(value, digits) = value)
        |> Option.fold (fun _ digits -> pown 0.1 digits / 2.0) 0.0
    Ask.all [|
        for level in [ Upper; Lower; Respond ] do
            for call in ends (Reuse.ofLevel level reuse.Recorded |> Array.filter isOpen) ->
                Recheck.hasChanged level 0.0 call.Replied (again call)
        // Only a solver gives ψ for a few calls.
        if Layout.hasSolver stated.Layout then
            for x, value in
                ends (reuse.Plans |> Array.filter (fun (x, value) -> isAllowed x && System.Double.IsFinite value)) ->
                Recheck.hasChanged Upper (spread + rounding value) [| value |] (valued stated x)
    |]
    |> Ask.map (Array.contains true)
