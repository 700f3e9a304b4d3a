/// The checks that measure an answer afresh, however its run has ended: the noise, the solver's error, and a sample.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Measurements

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
    int (System.Math.Clamp(budget / 40.0, float NoiseTest.Glance, float NoiseTest.MostSeeds))

/// The evaluations to keep back: for a sample where values are random, and else for a test that they are not. A
/// budget that ends before they are first tested can still tell what the noise is.
let reserve (budget: int64) (isRandom: bool option) : int =
    match isRandom with
    | Some true -> 4 * int (System.Math.Clamp(budget / 100L, 2L, int64 MostScenarios))
    | Some false -> int (System.Math.Clamp(budget / 20L, min 9L (budget / 5L), 4L * int64 NoiseTest.MostSeeds))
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

let private noisier (candidate: Candidate) : Witness option =
    Some(Noisier((candidate.Hints Upper).Assumed.Kind, (candidate.Hints Lower).Assumed.Kind, candidate.IsSolverRandom))

/// The values are no more random than the search took them for, on at most so many seeds.
let noise (seeds: int) (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let candidate = evidence.Measured
    // Telling the kinds apart takes more values than finding that there is none.
    let perSeed = if (candidate.Hints Upper).Assumed.Kind.IsUnknown then 3 else 2
    let tried = min seeds (evidence.Allowed / (perSeed * (BasePoint.levels candidate.BasePoint).Length))
    Ask.both (levelNoise context tried candidate Upper) (levelNoise context tried candidate Lower)
    |> Ask.counted
    |> Ask.map (fun ((upper, lower), spent) ->
        let found (level: Level) = if level.IsUpper then upper else lower
        let isNew (level: Level) =
            (found level).Assumed.IsRandom && not (candidate.Hints level).Assumed.IsRandom
        let isMissed (level: Level) =
            isNew level && not (candidate.Hints level).Assumed.Kind.IsUnknown
        // A y that was solved on one scenario of many is off by who knows how much.
        let measured =
            if isNew Lower && not (OwnSolver.isGiven context) then
                { candidate with Hints = found; FollowerBias = None; IsAnswered = false }
            else
                { candidate with Hints = found }
        let next = { evidence with Measured = measured; SeedsTried = (if spent > 0L then tried else 0) }
        if isMissed Upper || isMissed Lower then
            Evidence.refute "A cost is random, and the search took it for repeatable." [] (noisier measured) next
        elif tried > 0 then
            CheckFinding.Passed, next
        else
            CheckFinding.Skipped Evidence.Unpaid, next)

/// The solves that look for noise beside an answer, each on a seed of its own.
[<Literal>]
let private NearbySolves = 2

/// Whether they are made: where a search with a solver alone claims a minimum.
let isTestedNearby (context: Context) (evidence: Evidence) : bool =
    context.Aim.IsMinimum
    && evidence.Claimed.PredictedGap.IsSome
    && not (context.Layout.HasLowerCost || Problem.isHeld context.Task)

/// The solver's seed matters only if the search knew that. Beside the follower's cost, one more seed is enough to tell.
let solver (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let candidate, solves = evidence.Measured, System.Math.Clamp(evidence.Allowed / 2, 0, context.Solves)
    let tried =
        if context.Task.LowerNoise.IsExact then 0
        elif context.Layout.HasLowerCost then 1
        elif isTestedNearby context evidence then max 1 (solves - NearbySolves)
        else solves
    let unknown (why: string) =
        CheckFinding.Skipped why, { evidence with SolverError = None; Measured.FollowerBias = None }
    if candidate.IsSolverRandom then
        Done(CheckFinding.Skipped "The solver is known to be random, and is called on every scenario.", evidence)
    elif solves = 0 then
        Done(unknown Evidence.Unpaid)
    else
        OwnSolver.test candidate.BasePoint (snd candidate.BasePoint.Centre) tried (Key.child 2 context.Key)
        |> Ask.map (function
            | None -> unknown "The solver failed when it was called again."
            | Some(false, error) -> CheckFinding.Passed, { evidence with SolverError = Some error }
            | Some(true, error) ->
                let next = { evidence with SolverError = Some error; Measured.IsSolverRandom = true }
                Evidence.refute
                    "The solver is random, and the search took it for repeatable."
                    []
                    (noisier next.Measured)
                    next)

/// Seeds matter no more at a solve nearby than at the answer. Noise may vanish with y, which only a solve can move.
let noiseNearby (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let candidate, task = evidence.Measured, context.Task
    let basePoint = { candidate.BasePoint with OwnSeed = Key.seed (Key.child 7 context.Key) }
    let x, warm =
        Region.project task.XRegion (fst (BasePoint.along basePoint (context.Key, 0) Poll.Middle)), snd basePoint.Centre
    let isSolverOpen, isUpperOpen =
        not (candidate.IsSolverRandom || task.LowerNoise.IsExact),
        task.UpperNoise.IsUnknown && not (candidate.Hints Upper).Assumed.IsRandom
    let test (y: float[]) =
        let near = { basePoint with Centre = x, y }
        Ask.both
            (levelNoise context 1 { candidate with BasePoint = near } Upper)
            (if isSolverOpen then
                 OwnSolver.test near warm (NearbySolves - 1) (Key.child 6 context.Key)
             else
                 Done None)
    let read (upper: LevelHints, solver: (bool * float[]) option) =
        let measured = {
            candidate with
                Hints = fun level -> if level.IsUpper then upper else candidate.Hints level
                IsSolverRandom = candidate.IsSolverRandom || Option.exists fst solver
        }
        if (isUpperOpen && upper.Assumed.IsRandom) || Option.exists fst solver then
            Evidence.refute "Values are random beside the answer." [] (noisier measured) evidence
        else
            CheckFinding.Passed, evidence
    if not (isSolverOpen || isUpperOpen) then
        Done(CheckFinding.Skipped "The noise is known.", evidence)
    else
        OwnSolver.respond basePoint.OwnSeed x warm
        |> Attempt.bind (test >> surely)
        |> Ask.map (Option.fold (fun _ -> read) (CheckFinding.Skipped "The solver failed beside the answer.", evidence))

/// A random solver is called anew on each scenario.
let private solvedEach (basePoint: BasePoint) (seeds: int[]) : Ask<Observed> =
    let x, y = basePoint.Centre
    let on (seed: int) =
        OwnSolver.respond seed x y
        |> Attempt.bind (fun own -> Observed.take basePoint [||] ([| seed |], true) (x, own) |> surely)
    Ask.all (Array.map on seeds)
    |> Ask.map (Array.choose id)
    |> Ask.map (
        Array.fold Observed.join { OfUpper = [||]; OfLower = [||]; Values = { Uppers = [||]; Lagrangians = [||] } }
    )

let private scenarios (context: Context) (count: int) : int[] =
    Key.seeds count (Key.child 3 context.Key)

/// A sample in two stages (Stein, 1945): the second is left out if the first puts ψ within the tolerance. Seeded noise
/// gets both, since a search that compares on shared scenarios may have met too few to know of a rare one.
let private inStages
    (context: Context)
    (candidate: Candidate)
    (take: int[] -> Ask<Observed>)
    (seeds: int[])
    : Ask<Observed> =
    let first, rest = Array.splitAt (min seeds.Length (2 * NoiseTest.MostSeeds)) seeds
    let isEnough (found: Observed) =
        Sample.significant * Sample.standardError (Sample.finite found.Values.Lagrangians) <
            Polls.tolerance context candidate
    if
        (candidate.Hints Upper).Assumed.Kind.IsFresh
        && rest.Length > 0
        && not (Layout.hasConstraints context.Layout)
    then
        take first
        |> Ask.bind (fun found -> if isEnough found then Done found else take rest |> Ask.map (Observed.join found))
    else
        take seeds

/// Samples the answer, and where values are random the start too, on the first of the same scenarios.
let private sampled (context: Context) (allowed: int) (evidence: Evidence) : Ask<Evidence * Observed option> =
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
        |> Option.filter (fun (pair, _) -> isRandom && not candidate.IsSolverRandom && fst pair <> fst basePoint.Centre)
        |> Option.map (fun (pair, correction) -> pair, (if terms.Length = 0 then [||] else termsOf correction pair))
    let count =
        if candidate.IsSolverRandom then
            min context.Solves (allowed / 3)
        elif first.IsSome then
            min MostScenarios ((allowed - 3 * once) * PerFirst / (each * (PerFirst + 1)))
        else
            min (if isRandom then MostScenarios else 1) ((allowed - once) / each)
    let seeds = if isRandom then scenarios context (max 0 count) else [| basePoint.OwnSeed |]
    let take (pair: Pair, terms: (float[] * float[])[]) (seeds: int[]) =
        Observed.take basePoint terms (seeds, lower.IsRandom) pair
    let usable (found: Observed) =
        Some found |> Option.filter (fun _ -> Array.exists System.Double.IsFinite found.Values.Uppers)
    if count < (if isRandom then 2 else 1) then
        Done(evidence, None)
    else
        ask {
            let! atAnswer =
                if candidate.IsSolverRandom then
                    solvedEach basePoint seeds
                else
                    inStages context candidate (take (basePoint.Centre, terms)) seeds
            let! atFirst =
                first
                |> Option.fold
                    (fun _ own -> take own seeds[.. atAnswer.OfUpper.Length / PerFirst - 1] |> Ask.map usable)
                    (Done None)
            return { evidence with Terms = terms; AtAnswer = usable atAnswer }, atFirst
        }

/// The follower's own cost at the answer, on scenarios that y was not fitted to, if a small share of the evaluations
/// pays for it. An exact one that its poll has found is not paid for again.
let private followersCost (context: Context) (evidence: Evidence) : Ask<float option> =
    let basePoint, isRandom = evidence.Measured.BasePoint, (evidence.Measured.Hints Lower).Assumed.IsRandom
    let wanted = if isRandom then ForFollower else 1
    let count =
        if context.Layout.HasLowerCost && evidence.Allowed >= wanted * PerFollower then
            wanted
        else
            0
    let seeds = Key.seeds count (Key.child 5 context.Key)
    if evidence.LowerValue.IsSome && not isRandom then
        Done evidence.LowerValue
    else
        BasePoint.replies basePoint Lower count (fun k -> basePoint.Centre, seeds[k])
        |> Ask.map (Array.map Array.head >> Probes.meanOfFinite >> Attempt.finite)

/// Under noise the answer is not clearly worse than the start. Its sample gives the result's value too.
let start (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    ask {
        let! cost, spent = followersCost context evidence |> Ask.counted
        let! next, atFirst = sampled context (evidence.Allowed - int spent) { evidence with LowerValue = cost }
        // A start that an earlier run has found may be as good as any answer.
        let slack = Tolerance.underNoise context context.Fallen
        match next.AtAnswer, atFirst, next.Measured.First with
        | Some answer, Some first, Some(pair, _) when Interval.isAboveStart slack answer.Values first.Values ->
            return
                CheckFinding.Refuted "The search ended above the start, so the start is the answer.",
                { Evidence.movedTo pair next.Measured.IsAnswered next with AtAnswer = Some first }
        | Some _, Some _, _ when next.Measured.IsAnswered -> return CheckFinding.Passed, next
        | Some _, Some _, _ ->
            return CheckFinding.Skipped "Without the follower's answer there is no ψ to compare.", next
        | _ ->
            return CheckFinding.Skipped "Only a search whose noise may have misled it is compared with its start.", next
    }

/// The scenarios of the sample that stand far out do not pull x away. They weigh on the interval, and the few scenarios
/// behind a predicted gap may hold none like them.
let rareScenarios (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    let candidate, basePoint = evidence.Measured, evidence.Measured.BasePoint
    let values = evidence.AtAnswer |> Option.fold (fun _ -> _.Values) candidate.Latest
    let middle, slack = Sample.medianOr 0.0 (Sample.finite values.Uppers), Polls.tolerance context candidate
    let departures = values.Uppers |> Array.map (fun value -> abs (value - middle))
    // Twice the median departure is more than a normal variable's deviation.
    let usual = Sample.noiseBound (2.0 * Sample.medianOr 0.0 (Sample.finite departures))
    let rare, (x, y) = Dense.indicesOf (departures |> Array.map ((<) usual)), basePoint.Centre
    let seeds = rare |> Array.map (Array.get (scenarios context departures.Length))
    // The correction makes up for a y that stays where it is.
    let isLower (ray: float[]) =
        let step = Vec.multiply (Vec.scale Poll.Middle ray) (fst basePoint.Sizes)
        let moved = Region.project context.Task.XRegion (Box.advance basePoint.Limits.OfX x step)
        Observed.take basePoint evidence.Terms (seeds, (candidate.Hints Lower).Assumed.IsRandom) (moved, y)
        |> Ask.map (fun found ->
            Vec.subtract (Dense.pick rare values.Lagrangians) found.Values.Lagrangians
            |> Sample.isAbove (slack * float departures.Length / float rare.Length))
    let read (lower: bool[]) =
        if Array.contains true lower then
            Evidence.refute
                "Rare scenarios favour another x, and the search has met too few."
                []
                (Some TooFewScenarios)
                evidence
        else
            CheckFinding.Passed, evidence
    if evidence.Claimed.PredictedGap.IsNone || evidence.AtAnswer.IsNone || candidate.IsSolverRandom then
        Done(CheckFinding.Skipped "No gap is claimed on scenarios that can be compared.", evidence)
    elif Array.sum (Dense.pick rare departures) <= slack * float departures.Length then
        Done(CheckFinding.Passed, evidence)
    else
        Ask.all (LeaderPoll.rays x.Length context.Key |> Array.map isLower) |> Ask.map read

/// The noise that was found and the solver's error hide no more than the tolerance.
let resolution (context: Context) (evidence: Evidence) : Ask<CheckFinding * Evidence> =
    if evidence.Claimed.PredictedGap.IsNone || not evidence.Claimed.Obstacles.IsEmpty then
        Done(CheckFinding.Skipped "No gap within the tolerance is claimed.", evidence)
    elif evidence.SolverError |> Option.exists (fun error -> Polls.isSupported context error[0] evidence) then
        Done(CheckFinding.Passed, evidence)
    else
        Done(CheckFinding.Refuted "Noise or the solver's error may hide more than the tolerance.", evidence)
