namespace Zbo.Core

/// How to solve the follower at any x. It hides whether the caller gave its cost or its solver.
[<NoEquality; NoComparison>]
type internal Follower = {
    Within: Context
    Over: Domain
    /// Its cost's models from a solve nearby. Without them they are measured.
    Models: LevelModel option
    /// What is known of its constraints where there are no models, to judge a solver's answers by.
    Hints: LevelHints option
    /// The seed changes its answer.
    IsRandom: bool
    /// In lengths: the longest first step, and the step after which no slopes are measured.
    FirstRadius: float
    Closeness: float
}

/// One of the follower's local optima at some x.
type internal Branch = {
    Reply: float[]
    /// The answer on each scenario, or one for all. `Reply` is their mean.
    Each: float[][]
    /// Its cost, where the follower has one, and the multipliers of its constraints.
    Cost: float
    Prices: float[]
    /// The models there, if the cost was minimised.
    Solved: LevelModel option
    /// The solve came to its end, and did not stall on the way.
    IsOptimal: bool
}

/// The door to the follower, for every search that goes by values of ψ.
[<RequireQualifiedAccess>]
module internal Follower =
    let create (context: Context) (domain: Domain) : Follower = {
        Within = context
        Over = domain
        Models = None
        Hints = None
        IsRandom = false
        FirstRadius = SqpConstants.WholeBox
        Closeness = SqpConstants.FirstCloseness
    }

    /// Whether a solver's answers to x meet the follower's constraints. Random ones hold in the mean alone.
    let private areFeasible (follower: Follower) (x: float[]) (each: float[][]) : Ask<bool> =
        let domain, counts = follower.Over, follower.Over.Replies.OfLower
        let hints =
            match follower.Hints, follower.Models with
            | Some known, _ -> known
            | _, Some model -> LevelModel.hints domain (LevelModel.values model) None model
            | _ -> Candidate.hintsOf (NoiseTest.untested Noise.Unknown (Vec.zeros (1 + counts.Total))) [||]
        let holds (reply: float[]) (k: int) =
            let noise = Candidate.noise hints (k + 1) reply[k + 1] + hints.Assumed.Each[k + 1].Scatter
            counts.Excess(k, reply[k + 1])
            <= OwnSolver.Feasibility * hints.Norms[k] / 2.0 + Sample.noiseBound noise
        BasePoint.replies (Domain.basePoint domain x) Lower (sign counts.Total * each.Length) (fun k ->
            (x, each[k]), domain.Scenarios[k])
        |> Ask.map (Array.forall (fun reply -> Seq.forall (holds reply) (Seq.init counts.Total id)))

    let private bySolver (follower: Follower) (x: float[], warm: float[]) : Ask<Branch option> =
        let context, seeds = follower.Within, follower.Over.Scenarios
        attempt {
            let! each =
                Attempt.all [|
                    for seed in (if follower.IsRandom then seeds else seeds[..0]) -> OwnSolver.respond seed x warm
                |]
            let! y =
                areFeasible follower x each
                |> Ask.map (fun holds ->
                    if holds then Some(Problem.clampY context.Task (Sample.exactMean each)) else None)
            let! outputs =
                follower.Models
                |> Option.fold
                    (fun _ model -> LevelModel.at follower.Over model (Array.append x y))
                    (Done(Some [| 0.0 |]))
            return {
                Reply = y
                Each = each
                Cost = outputs[0]
                Prices = Vec.zeros context.Layout.OfLower.Total
                Solved = None
                IsOptimal = true
            }
        }

    let private modelsAt (follower: Follower) (point: float[]) : Ask<LevelModel option> =
        let context, domain = follower.Within, follower.Over
        match follower.Models with
        | Some model ->
            // Where x is held no slope along it was measured, so a value that stays the same predicts nothing.
            let isHeld = Domain.inX domain domain.Box.Min = Domain.inX domain domain.Box.Max
            Secants.follow domain context.Key point { model with IsExact = model.IsExact && not isHeld }
            |> Attempt.map (fun moved -> { moved with IsExact = moved.IsExact || (isHeld && model.IsExact) })
        | None ->
            let declared =
                NoiseTest.worse context.Task.LowerNoise (if follower.IsRandom then Noise.Seeded else Noise.Unknown)
            Hessians.start domain context.Key (Lower, declared) point

    let private byCost (follower: Follower) (x: float[], warm: float[]) : Ask<Branch option> =
        let context, domain = { follower.Within with Aim = Goal.Response }, follower.Over
        modelsAt follower (Array.append x warm)
        |> Attempt.bind (Sqp.unsolved >> Sqp.solveNear follower.FirstRadius context domain follower.Closeness)
        |> Ask.map (Option.filter (fun found -> Sqp.isFeasible domain found && not found.Ending.IsUnbounded))
        |> Attempt.map (fun found ->
            let y = Domain.inY domain found.Lower.Centre
            {
                Reply = y
                Each = [| y |]
                Cost = (LevelModel.cost found.Lower).Output
                Prices = found.Multipliers
                Solved = Some found.Lower
                IsOptimal = found.Ending.IsSolved
            })

    /// The follower's local optimum at x, from a warm start. None if it reaches no feasible point, or evaluations fail.
    let respond (follower: Follower) (pair: Pair) : Ask<Branch option> =
        if OwnSolver.isGiven follower.Within then bySolver follower pair else byCost follower pair
