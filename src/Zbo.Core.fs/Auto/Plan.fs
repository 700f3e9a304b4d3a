/// Which search begins, and which takes over from which.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Plan

/// A budget that pays for fewer whole hypergradients than this goes to sketches of them: without noise, and with. The
/// searches end about level there, so results do not jump where the choice flips.
[<Literal>]
let private FewestExact = 2.0

[<Literal>]
let private FewestNoisy = 300.0

/// A sketch of up to this many variables saves nothing, and the gain grows from there to the second number.
[<Literal>]
let private Few = 100.0

[<Literal>]
let private Many = 400.0

/// The searches that know no constraints, from the start.
let private unconstrained (given: Context) (opening: FirstReplies) : Ask<Search option> =
    let x, y = given.Task.StartX, opening.FirstY
    let context = { given with Task = { given.Task with StartY = y } }
    let gain = min 1.0 ((float (x.Length + y.Length) - Few) / (Many - Few))
    let isShortOf (fewest: float) =
        context.Aim.IsMinimum
        && not (OwnSolver.isGiven context)
        && context.Left < gain * fewest * Start.hypergradientCost context.Task
    let tested (level: Level) (scales: Scales) =
        Survey.noise (Context.part 0 context) level Quick (x, y) scales
    ask {
        let! guessed = tested Lower (Scales.guess context.Task opening)
        let! scales = if isShortOf FewestNoisy then tested Upper guessed else Done guessed
        if isShortOf (if Scales.isRandom scales then FewestNoisy else FewestExact) then
            return! Sketching.start (Context.part 1 context) opening scales.Bounds |> Ask.map (Sketched >> Some)
        else
            match! Start.search context opening.Replies[1].[0] guessed with
            | Some(Choice1Of2 descent) -> return Some(Descending descent)
            | Some(Choice2Of2 averaging) -> return Some(Averaged averaging)
            | None -> return None
    }

let private models (context: Context) (from: Candidate) (replies: float[][] option) : Ask<Modelled option> =
    let basePoint = from.BasePoint
    let domain, point = Domain.create context basePoint, basePoint.Centre ||> Array.append
    (if replies.IsSome then
         Done replies
     else
         Attempt.all (Array.map (BasePoint.reply basePoint) [| Upper; Lower |]))
    |> Attempt.bind (fun known -> Rescaling.start context domain point known from.Fall)

/// The spacing, in lengths, at which ψ is first tested for steps and kinks.
[<Literal>]
let private Coarse = 0.15

/// The searches on the solver's answers alone. Where calls are few the surrogate begins, unless ψ looks smooth.
let private bySolver (context: Context) (from: Candidate) (notes: Obstacle list) : Ask<Search option> =
    let tested (first: Sampled) =
        if context.Exploration.IsBriefly || not context.Aim.IsMinimum then
            Done(first, true)
        elif Surrogate.canInterpolate context first then
            SmoothTest.run Coarse (Key.child 2 context.Key) first
        else
            Done(first, false)
    attempt {
        let! first =
            SampledStart.start context from notes
            |> Attempt.bind ((if context.Layout.HasLowerCost then Done else SampledStart.lengthened context) >> surely)
            |> Attempt.bind (SampledStart.averaged (Context.part 4 context))
        match! surely (tested first) with
        | state, true -> return! SampledStart.alongAxes state |> Ask.map (Sampling >> Some)
        | state, false -> return Exploring(Surrogate.start (Context.part 3 context) 0.0 state)
    }

/// Goes on from the lower of a descent's last two points, since a solver at odds with its cost misleads the steps.
let private fromDescent
    (context: Context)
    (from: Candidate)
    (notes: Obstacle list)
    (descent: Descent)
    : Ask<Search option> =
    let pairs = [|
        for one in descent.Follower :: Option.toList (Option.map fst descent.Before) -> one.X, one.Probed
    |]
    Surface.at Upper [| from.BasePoint.OwnSeed |] pairs.Length (Array.get pairs)
    |> Ask.bind (fun costs ->
        let best = if pairs.Length > 1 && costs[1] < costs[0] then pairs[1] else pairs[0]
        bySolver context { from with BasePoint = { from.BasePoint with Centre = best }; Fall = descent.Fallen } notes)

/// Whether noise is declared, or another seed changes a reply at the start.
let private isShaken (context: Context) (basePoint: BasePoint) (replies: float[][]) : Ask<bool> =
    let differs (index: int) (level: Level) =
        match Problem.noise level context.Task with
        | Noise.Unknown ->
            BasePoint.replies basePoint level 1 (fun _ -> basePoint.Centre, Key.seed context.Key)
            |> Ask.map (fun other -> other[0] <> Array.truncate other[0].Length replies[index])
        | declared -> Done(not declared.IsExact)
    Ask.all (Array.mapi differs [| Upper; Lower |]) |> Ask.map (Array.contains true)

/// The first search. `isSlack` says that no constraint has bound yet. None if the black box failed where it was needed.
let first (context: Context) (isSlack: bool) (opening: FirstReplies) : Ask<Search option> =
    let start = Search.candidate context (Starting opening)
    let constrained () =
        models context start (Some opening.Replies)
        |> Attempt.bind (fun state ->
            let both = [| state.Here.Leading; state.Here.Following.Lower |]
            let isInside =
                both
                |> Array.forall (fun model ->
                    LevelModel.rows state.Domain model
                    |> snd
                    |> Array.forall (fun row -> row.Offset < -Tolerance.LeastTrustRadius))
            // Models of true quadratics need next to no evaluations, whatever binds.
            if isSlack && isInside && not (both |> Array.forall _.IsExact) then
                unconstrained context opening
            else
                Done(Some(Modelling state)))
    if not context.Layout.HasLowerCost then
        bySolver context start []
    elif not (Layout.hasConstraints context.Layout) then
        unconstrained context opening
    elif isSlack then
        isShaken (Context.part -1 context) start.BasePoint opening.Replies
        |> Ask.bind (fun isNoisy -> if isNoisy then unconstrained context opening else constrained ())
    else
        constrained ()

/// The search that takes over from one that has stopped at some obstacles, or None. `from` is its answer.
let next (context: Context) (obstacles: Obstacle list) (from: Candidate) (search: Search) : Ask<Search option> =
    let has (obstacle: Obstacle) = List.contains obstacle obstacles
    let only (allowed: Obstacle list) = (List.except allowed obstacles).IsEmpty
    let size, notes =
        context.Task.StartX.Length + context.Task.StartY.Length, List.filter ((=) SolverAtOdds) obstacles
    let hasSolver, isConstrained = OwnSolver.isGiven context, Layout.hasConstraints context.Layout
    let canInterpolate =
        hasSolver
        && context.Aim.IsMinimum
        && Layout.fitsSolverAlone context.Task
        && not (Problem.isHeld context.Task)
    let canModel =
        context.Aim.IsMinimum
        && size <= Layout.MostVariables
        && not context.Task.XRegion.IsProjection
        && Tolerance.isAffordable context (float (size * size))
    match search with
    | Descending _
    | Averaged _
    | Sketched _ when isConstrained && (has Binding || has Runaway || has (Unanswered Unbounded)) ->
        models context from None |> Attempt.map Modelling
    | _ when obstacles.IsEmpty || has Runaway || has (Unanswered Unbounded) -> Done None
    // Small steps would follow the cost and never ask the solver, so nothing would show if the two disagree.
    | Descending descent when canInterpolate -> fromDescent context from notes descent
    | Modelling _ when canInterpolate -> bySolver context from notes
    | Sampling state when has Slowed ->
        let worth = if state.Turn.IsExhausted then Sampled.tolerance context state else snd state.Turn.Recent
        Done(Some(Exploring(Surrogate.start context worth state)))
    // Few calls are not left unspent for a verdict of "stalled".
    | Sampling state when context.Aim.IsMinimum && not context.Exploration.IsBriefly ->
        let rugged = { state with Turn = { state.Turn with IsExhausted = true; IsRugged = true } }
        Done(Some(Exploring(Surrogate.start context (Sampled.tolerance context state) rugged)))
    | Exploring state -> Done(Some(Sampling(Surrogate.handBack state)))
    | _ when hasSolver -> Done None
    | Descending descent when
        DescentRound.isWorthAveraging descent
        && (only [ Noisy; Unconfirmed ] || (Candidate.isRandom from && only [ Plateau; Ties; Unconfirmed ]))
        ->
        Done(Some(Averaged(Start.averaging context descent)))
    // A descent takes ψ to be smooth and the follower's answer to be unique, which bounds and ties both break.
    | Descending descent when
        canModel
        && Scales.isExact descent.Follower.Scales
        && (has Ties || context.Task.XRegion.IsCutBox || not (Box.isUnbounded from.BasePoint.Limits.OfY))
        && not (has (Unanswered OnKink) || has Failures)
        ->
        models context { from with Fall = descent.Fallen } None
        |> Ask.map (Option.filter _.Feasible.IsSome)
        |> Attempt.map (fun state -> Modelling { state with IsWary = descent.HasJumped })
    | Averaged _ when only [ Unconfirmed ] -> Done(Some search)
    | _ -> Done None
