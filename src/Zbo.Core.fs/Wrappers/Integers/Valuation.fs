namespace Zbo.Core

/// The scenarios that stand for random replies, and the levels that have such.
type internal Scenarios = { Seeds: int[]; Random: Level list }

/// ψ at an x with no fraction for an integer.
type internal Valuation = {
    At: Pair
    /// The leader's outputs on each scenario.
    OnEach: float[][]
    /// The replies on the first, as a run that starts here is given them.
    Opening: FirstReplies
    /// The follower's models, where its cost was minimised.
    Solved: Response option
}

/// Taking values of ψ. x stays where it is, so no probe sends a fraction.
[<RequireQualifiedAccess>]
module internal Valuation =
    /// How closely the follower is solved, in lengths. The last step is taken on the models, which gains two more digits.
    [<Literal>]
    let private Closeness = 3e-3

    /// The leader's outputs, as means over the scenarios.
    let readings (valuation: Valuation) : float[] = Sample.exactMean valuation.OnEach

    let private basePointAt (context: Context) (scenarios: Scenarios) (x: float[], y: float[]) : BasePoint =
        let basePoint = BasePoint.create context scenarios.Seeds[0] (x, y)
        { basePoint with Limits = { basePoint.Limits with OfX = { Min = x; Max = x } } }

    /// Minimises the follower's cost, with the curvature that an earlier solve has found.
    let private minimise
        (context: Context)
        (scenarios: Scenarios)
        (earlier: Response option)
        (x: float[], y: float[])
        : Ask<Response option> =
        let domain = {
            Domain.create context (basePointAt context scenarios (x, y)) with
                Scenarios = scenarios.Seeds
        }
        let point, none = Array.append x y, Vec.zeros context.Layout.OfLower.Total
        let declared = if List.contains Lower scenarios.Random then Noise.Seeded else Noise.Unknown
        match earlier with
        | Some { Lower = model } ->
            // No slope in x was measured, so a value that stays the same predicts nothing.
            Secants.visit domain point { model with IsExact = false }
            |> Attempt.bind (Secants.refresh domain context.Key false)
            |> Attempt.map (fun moved -> { moved with IsExact = moved.IsExact || model.IsExact })
        | None ->
            Domain.means domain Lower (if declared.IsUnknown then scenarios.Seeds[..0] else scenarios.Seeds) [| point |]
            |> Ask.map (Array.tryFind Vec.isFinite)
            |> Attempt.bind (fun reply ->
                LevelModel.blank Lower (NoiseTest.worse context.Task.LowerNoise declared) point reply
                |> Hessians.measure domain context.Key false)
        |> Attempt.bind (fun lower ->
            Sqp.solve { context with Aim = Goal.Response } domain Closeness {
                Lower = lower
                Multipliers = none
                Ending = Unsolved
            })
        |> Ask.map (Option.filter (fun found -> Sqp.isFeasible domain found && not found.Ending.IsUnbounded))

    /// The value at some answers of the follower's to x: one for each scenario, or one for all.
    let given
        (context: Context)
        (scenarios: Scenarios)
        (solved: Response option)
        (x: float[])
        (ys: float[][])
        : Ask<Valuation option> =
        let basePoint, seeds, layout = basePointAt context scenarios (x, ys[0]), scenarios.Seeds, context.Layout
        let count =
            if List.exists (fun (level: Level) -> not level.IsLower) scenarios.Random then
                seeds.Length
            else
                1
        let known = solved |> Option.filter (fun found -> not found.Lower.Errors.IsRandom)
        let finite (replies: float[][]) =
            Some replies |> Option.filter (Array.forall Vec.isFinite)
        attempt {
            let! uppers =
                BasePoint.replies basePoint Upper count (fun k -> (x, ys[k % ys.Length]), seeds[k])
                |> Ask.map finite
            and! lowers =
                match known with
                | Some found -> Done(Some [| LevelModel.values found.Lower |])
                | None when layout.HasLowerCost ->
                    BasePoint.replies basePoint Lower 1 (fun _ -> basePoint.Centre, seeds[0]) |> Ask.map finite
                | None -> Done(Some [| [| 0.0 |] |])
            return {
                At = x, ys[0]
                OnEach = uppers
                Opening = { FirstY = ys[0]; Replies = [| uppers[0]; lowers[0] |]; FirstSeed = seeds[0] }
                Solved = solved
            }
        }

    /// The value at x, with the follower solved from an earlier answer and its models. None if it has no answer there.
    let take
        (context: Context)
        (scenarios: Scenarios)
        (warm: float[], earlier: Response option)
        (x: float[])
        : Ask<Valuation option> =
        if OwnSolver.isGiven context then
            scenarios.Seeds
            |> Array.truncate (if List.contains Respond scenarios.Random then scenarios.Seeds.Length else 1)
            |> Array.map (fun seed -> OwnSolver.respond seed x warm)
            |> Attempt.all
            |> Attempt.bind (given context scenarios None x)
        else
            minimise context scenarios earlier (x, warm)
            |> Attempt.bind (fun found -> given context scenarios (Some found) x [| found.Lower.Centre[x.Length ..] |])
