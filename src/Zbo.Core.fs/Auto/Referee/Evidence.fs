namespace Zbo.Core

/// What the referee has measured at an answer.
[<NoEquality; NoComparison>]
type internal Evidence = {
    /// The candidate, with the noise that was found in place of what it assumed.
    Measured: Candidate
    /// The seeds on which noise was looked for.
    SeedsTried: int
    /// The error that the caller's solver leaves in each of the leader's outputs. None if that is not known.
    SolverError: float[] option
    /// The terms of the correction, and what was observed with them at the answer and at the start.
    Terms: (float[] * float[])[]
    AtAnswer: Observed option
    AtFirst: Observed option
    /// The follower's cost at the answer.
    LowerValue: float option
}

/// Measuring an answer afresh: the noise in every output, the solver's error, and a sample.
[<RequireQualifiedAccess>]
module internal Evidence =
    /// Five seeds miss an event in one scenario of five a third of the time, and this many miss it once in 500.
    [<Literal>]
    let MostSeeds = 28

    /// The most scenarios that an answer is measured on. The start gets one for every so many of them.
    [<Literal>]
    let private MostScenarios = 200

    [<Literal>]
    let private PerFirst = 3

    /// The scenarios on which a random follower's cost is reported, and the evaluations that must be left for each.
    [<Literal>]
    let private ForFollower = 16

    [<Literal>]
    let private PerFollower = 10

    /// The seeds that 5% of a budget pays for, at both levels.
    let seedsFor (budget: float) : int =
        int (System.Math.Clamp(budget / 40.0, float NoiseTest.Glance, float MostSeeds))

    /// The evaluations to keep back: for a sample where values are random, and else for a test that they are not. A
    /// budget that ends before they are first tested can still tell what the noise is.
    let reserve (budget: int64) (isRandom: bool option) : int =
        match isRandom with
        | Some true -> 4 * int (System.Math.Clamp(budget / 100L, 2L, int64 MostScenarios))
        | Some false -> int (System.Math.Clamp(budget / 20L, min 9L (budget / 5L), 4L * int64 MostSeeds))
        | None -> int (min (budget / 5L) 60L)

    /// A level's noise. What the search found is kept if it is worse, or if it is random, which the sample sizes.
    let private levelNoise (context: Context) (tried: int) (candidate: Candidate) (level: Level) : Ask<LevelHints> =
        let hints, declared = candidate.Hints level, Problem.noise level context.Task
        let isAsked = tried > 0 && List.contains level (BasePoint.levels candidate.BasePoint)
        if not isAsked || hints.Assumed.IsRandom then
            Done hints
        else
            BasePoint.noise
                candidate.BasePoint
                level
                (declared, hints.Assumed, hints.Spans)
                (tried, 1)
                (Key.child (if level.IsUpper then 0 else 1) context.Key)
            |> Ask.map (fun found ->
                if NoiseTest.worse found.Kind hints.Assumed.Kind = found.Kind then
                    { hints with Assumed = found }
                else
                    hints)

    /// Whether the solver's seed matters, and its error. Beside the follower's cost, one more seed is enough.
    let private solver (context: Context) (allowed: int) (candidate: Candidate) : Ask<bool * float[] option> =
        let none, solves =
            Vec.zeros (Layout.outputs Upper context.Layout), System.Math.Clamp(allowed / 2, 0, context.Solves)
        let tried =
            if context.Task.LowerNoise.IsExact then 0
            elif context.Layout.HasLowerCost then 1
            else solves
        if not (OwnSolver.isGiven context && context.Aim.IsMinimum) || candidate.IsSolverRandom then
            Done(candidate.IsSolverRandom, Some none)
        elif solves = 0 then
            Done(false, None)
        else
            OwnSolver.test candidate.BasePoint (snd candidate.BasePoint.Centre) tried (Key.child 2 context.Key)
            |> Ask.map (fun found -> Option.exists fst found, Option.map snd found)

    /// A random solver is called anew on each scenario.
    let private solvedEach (basePoint: BasePoint) (seeds: int[]) : Ask<Observed> =
        let x, y = basePoint.Centre
        let on (seed: int) =
            OwnSolver.respond seed x y
            |> Attempt.bind (fun own -> Observed.take basePoint [||] ([| seed |], true) (x, own) |> surely)
        Ask.all (Array.map on seeds)
        |> Ask.map (Array.choose id)
        |> Ask.map (fun each ->
            let costs = each |> Array.collect _.Values.Uppers
            {
                OfUpper = each |> Array.collect _.OfUpper
                OfLower = each |> Array.collect _.OfLower
                Values = { Uppers = costs; Lagrangians = costs }
            })

    /// Samples the answer, and where values are random the start too, on the first of the same scenarios.
    let private sampled (context: Context) (allowed: int) (evidence: Evidence) : Ask<Evidence> =
        let candidate = evidence.Measured
        let basePoint, lower = candidate.BasePoint, (candidate.Hints Lower).Assumed
        let termsOf (correction: Correction) (pair: Pair) =
            (if lower.Each[0].IsSmooth then correction else Observed.unbiased correction) 1.0 (snd pair)
        let terms =
            if candidate.FollowerBias.IsSome then
                termsOf candidate.Correction basePoint.Centre
            else
                [||]
        let once, each = Observed.cost basePoint terms.Length lower.IsRandom
        let isRandom = Candidate.isRandom candidate || candidate.IsSolverRandom
        let first =
            candidate.First
            |> Option.filter (fun (pair, _) ->
                isRandom && not candidate.IsSolverRandom && fst pair <> fst basePoint.Centre)
            |> Option.map (fun (pair, correction) -> pair, (if terms.Length = 0 then [||] else termsOf correction pair))
        let count =
            if candidate.IsSolverRandom then
                min context.Solves (allowed / 3)
            elif first.IsSome then
                min MostScenarios ((allowed - 3 * once) * PerFirst / (each * (PerFirst + 1)))
            else
                min (if isRandom then MostScenarios else 1) ((allowed - once) / each)
        let seeds =
            if isRandom then
                Key.seeds (max 0 count) (Key.child 3 context.Key)
            else
                [| basePoint.OwnSeed |]
        let take (pair: Pair, terms: (float[] * float[])[]) (seeds: int[]) =
            Observed.take basePoint terms (seeds, lower.IsRandom) pair
        let usable (found: Observed) =
            Some found |> Option.filter (fun _ -> Array.exists System.Double.IsFinite found.Values.Uppers)
        if count < (if isRandom then 2 else 1) then
            Done evidence
        else
            ask {
                let! atAnswer =
                    if candidate.IsSolverRandom then
                        solvedEach basePoint seeds
                    else
                        take (basePoint.Centre, terms) seeds
                let! atFirst =
                    first
                    |> Option.fold (fun _ own -> take own seeds[.. count / PerFirst - 1] |> Ask.map usable) (Done None)
                return { evidence with Terms = terms; AtAnswer = usable atAnswer; AtFirst = atFirst }
            }

    /// The follower's own cost at the answer, on scenarios that y was not fitted to, if a small share of the evaluations pays for it.
    let private followersCost
        (context: Context)
        (allowed: int)
        (hints: LevelHints)
        (basePoint: BasePoint)
        : Ask<float option> =
        let wanted = if hints.Assumed.IsRandom then ForFollower else 1
        let count = if context.Layout.HasLowerCost && allowed >= wanted * PerFollower then wanted else 0
        let seeds = Key.seeds count (Key.child 5 context.Key)
        BasePoint.replies basePoint Lower count (fun k -> basePoint.Centre, seeds[k])
        |> Ask.map (Array.map Array.head >> Probes.meanOfFinite >> Attempt.finite)

    /// Measures within the evaluations allowed, and looks for noise on at most `seeds` seeds. An exact cost that the
    /// follower's poll has found is not paid for again.
    let take
        (context: Context)
        (allowed: int, seeds: int)
        (polled: float option)
        (candidate: Candidate)
        : Ask<Evidence> =
        let tried = min seeds (allowed / (2 * (BasePoint.levels candidate.BasePoint).Length))
        ask {
            let! (upper, lower), forNoise =
                Ask.both (levelNoise context tried candidate Upper) (levelNoise context tried candidate Lower)
                |> Ask.counted
            let! (isSolverRandom, error), forSolver =
                solver context (allowed - int forNoise) candidate |> Ask.counted
            let assumed = (candidate.Hints Lower).Assumed
            // A y that was solved on one scenario of many is off by who knows how much.
            let isMisled = lower.Assumed.IsRandom && not (assumed.IsRandom || OwnSolver.isGiven context)
            let left = allowed - int (forNoise + forSolver)
            let! lowerValue, forLower =
                if polled.IsSome && not lower.Assumed.IsRandom then
                    Done(polled, 0L)
                else
                    followersCost context left lower candidate.BasePoint |> Ask.counted
            return!
                sampled context (left - int forLower) {
                    Measured = {
                        candidate with
                            Hints = fun level -> if level.IsUpper then upper else lower
                            IsSolverRandom = isSolverRandom
                            FollowerBias =
                                candidate.FollowerBias |> Option.filter (fun _ -> error.IsSome && not isMisled)
                    }
                    SeedsTried = if forNoise > 0L then tried else 0
                    SolverError = error
                    Terms = [||]
                    AtAnswer = None
                    AtFirst = None
                    LowerValue = lowerValue
                }
        }
