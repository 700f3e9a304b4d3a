/// The follower's real variables, with its integers held.
[<RequireQualifiedAccess>]
module internal Zbo.Core.RealPart

open Zbo.Core.NestedConstants
/// The follower at the x, for replies of a layout, in which only its real variables move from a y.
let follower (query: Query) (layout: Layout) (y: float[]) : Follower =
    let whole, x = query.Whole, query.Plan
    // Means are the same on every seed, so the models must find out for themselves how rough they are.
    let noise =
        if whole.Task.LowerNoise.IsExact && whole.Task.UpperNoise.IsExact then
            Noise.Exact
        else
            Noise.Unknown
    let context = { whole with Layout = Layout.withSolver 0 true layout; Task.LowerNoise = noise }
    let limits = { OfX = { Min = x; Max = x }; OfY = Variable.holding query.Own y }
    {
        Follower.create
            (Context.heldAt (x, y) context)
            (Domain.create context { BasePoint.create context 0 (x, y) with Limits = limits }) with
            Closeness = GlobalConstants.RivalCloseness
    }

/// A solve from a y with the curvature of earlier models. Their slopes are measured afresh, since a secant would take
/// what the move of x has done to them for curvature.
let resumed (own: Follower) (models: LevelModel option) (pair: Pair) : Ask<Branch option> =
    let moved (model: LevelModel) =
        Secants.visit own.Over (pair ||> Array.append) { model with IsExact = false }
        |> Attempt.bind (Secants.remeasure own.Over)
        |> Attempt.map (fun fresh -> { fresh with IsExact = model.IsExact; Paid = 0.0 })
    Option.fold (fun _ -> moved) (Done None) models
    |> Ask.bind (fun found -> Follower.respond { own with Models = found } pair)

/// The follower's local optimum from a y, with its models there. Its shortfall is infinite if no feasible y is found.
let solve (query: Query) (models: LevelModel option) (y: float[]) : Ask<Answered * LevelModel option> =
    if Lattice.isMixed query.Own y then
        resumed (follower query query.Whole.Layout y) models (query.Plan, y)
        |> Ask.map (function
            | Some found ->
                { Taken = found.Reply; Outputs = LevelModel.values found.Solved.Value; Shortfall = 0.0 }, found.Solved
            | None -> { Taken = y; Outputs = [| infinity |]; Shortfall = infinity }, models)
    else
        Knowledge.read query Lower [| y |]
        |> Ask.map (fun found ->
            { Taken = y; Outputs = found[0]; Shortfall = Knowledge.shortfall query Lower found[0] }, models)
