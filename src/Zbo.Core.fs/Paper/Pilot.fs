namespace Zbo.Core

/// What a short measurement at one x says of a problem. Curvatures and radii take each variable in its unit.
[<RequireQualifiedAccess; NoEquality; NoComparison>]
type internal Pilot = {
    /// The problem from that x and the follower's answer to it, with the units as its scales.
    Problem: Problem
    /// ψ there, on scenarios that every pilot shares. Empty if the follower was not solved.
    Values: float[]
    /// The lengths of x and of y that the survey found.
    Lengths: float[] * float[]
    /// What a model of ψ says can still be gained.
    PredictedGap: float
    /// The largest curvature of ψ, L_ψ.
    HyperSmoothness: float
    /// The largest and least curvature of g in y, L_g and λ_g, and the sum of all.
    LowerSmoothness: float
    LowerConvexity: float
    LowerTrace: float
    /// About the sum of g's curvatures in x, whatever their signs.
    LowerTraceInX: float
    /// How much f changes over a unit of y.
    UpperChange: float
    Radius: Level -> Block -> float
    IsRandom: bool
}

/// Both levels' Hessians at a point, with ψ there and its predicted gap.
[<NoEquality; NoComparison>]
type private BothHessians = {
    Surveyed: Scales
    Centre: Pair
    OfPsi: Curvature
    OfFollower: Curvature
    PsiValues: float[]
    Gap: float
}

/// Measuring a problem for the paper's methods, with the parts that Auto measures with.
[<RequireQualifiedAccess>]
module internal Pilot =
    /// The random directions from which a mean curvature is taken, and the scenarios on which ψ is compared.
    [<Literal>]
    let private Samples = 8

    /// A pilot takes no more than one part in so many of the evaluations that are left.
    [<Literal>]
    let private BudgetParts = 5.0

    /// Without a model of ψ, the gap is taken to be that of a move of this many lengths in every variable.
    [<Literal>]
    let private AssumedWay = 0.3

    /// A cost's mean curvature along random directions in a block, whatever its sign, and the length of its gradient.
    let private along
        (key: Key)
        (level: Level, block: Block)
        (x: float[], y: float[])
        (units: float[])
        (scales: Scales)
        : Ask<float * float> =
        let (box, _, _), point = Scales.block block scales, (if block.IsInX then x else y)
        let share = if Scales.isSmooth level scales then 1.0 else 1.0 / sqrt (float point.Length)
        let one (own: Key) =
            let step = Scales.randomStep box (Vec.scale share (Scales.radii level block scales)) point own
            let at (k: int) =
                let moved = Box.advance box point (Vec.scale (float k) step)
                if block.IsInX then moved, y else x, moved
            let length = Vec.norm (Vec.divide step units)
            Surface.at level [| Key.seed own |] 3 (fun k -> at (2 - k))
            |> Ask.map (fun q -> Parabola.through (length, q[1] - q[2]) (2.0 * length, q[0] - q[2]))
        let mean (part: Parabola -> float) (all: Parabola[]) =
            Probes.meanOfFinite (Array.map part all) |> Attempt.finite |> Option.defaultValue 0.0
        Ask.all (Array.init Samples (fun k -> one (Key.child k key)))
        |> Ask.map (fun all ->
            mean (_.Curvature >> abs) all, sqrt (float point.Length * mean (fun one -> one.Slope ** 2.0) all))

    /// Hessians that are the same in every direction, for a cost that does not grow with the number of variables.
    let private isotropic (context: Context) (point: Pair) (guessed: Scales) : Ask<BothHessians> =
        ask {
            let! scales = Survey.overall context point guessed
            let curvature (level: Level) (block: Block) =
                let _, lengths, _ = Scales.block block scales
                along context.Key (level, block) point lengths scales
                |> Ask.map (fun (own, slope) -> own + slope / sqrt (float lengths.Length) + Dense.Tiny)
            let diagonal (size: float) (lengths: float[]) =
                Limited(lengths |> Array.map (fun length -> size / length ** 2.0), [])
            let! ofLower = curvature Lower InY
            and! direct = curvature Upper InX
            // A length of x is taken to move y by one of its own.
            and! inY = curvature Upper InY
            let throughY = inY * float scales.YLengths.Length / float scales.XLengths.Length
            return {
                Surveyed = scales
                Centre = point
                OfPsi = diagonal (direct + throughY) scales.XLengths
                OfFollower = diagonal ofLower scales.YLengths
                PsiValues = [||]
                Gap = (direct + throughY) * AssumedWay ** 2.0 * float scales.XLengths.Length / 2.0
            }
        }

    /// Solves the follower, and measures its whole Hessian and that of ψ.
    let private dense (context: Context) (shared: Key) (lower: float) (guessed: Scales) : Ask<BothHessians option> =
        attempt {
            let! tested =
                Survey.noise (Context.part 0 context) Lower Quick (context.Task.StartX, context.Task.StartY) guessed
                |> surely
            let! search = Start.search context lower tested
            let first =
                match search with
                | Choice1Of2 descent -> (Start.averaging context descent).Steps
                | Choice2Of2 averaging -> averaging.Steps
            let scales, (x, y) = first.Scales, Iterate.pair first.At
            let repeats, sampling = (if Scales.isRandom scales then 2 else 1), Gradient.fixedOn scales true
            let! steps, _ = Calibration.hessian (Key.child -1 context.Key) repeats None first
            let! pull = Gradient.ofCost scales sampling (Upper, InY) (x, y) None
            and! push = Gradient.ofCost scales sampling (Lower, InY) (x, y) None
            let held = Vec.subtract push.Slopes (Subproblem.unblocked scales.Bounds.OfY y push.Slopes)
            let at = {
                first.At with
                    Adjoint = Curvature.solver (Array.map ((=) 0.0) held) steps.FollowerHessian pull.Slopes
            }
            let site = {
                Scales = scales
                At = at
                FollowerHessian = steps.FollowerHessian
                Multipliers = held
                DifferenceWidth = 1.0
            }
            let! model = ReducedModel.measure (Context.part -2 context) (if repeats > 1 then Some 1 else None) site
            let! values =
                Iterate.sample scales 1.0 (Key.seeds (if repeats > 1 then Samples else 1) shared) at |> surely
            return {
                Surveyed = scales
                Centre = x, y
                OfPsi = Full model.Hessian
                OfFollower = steps.FollowerHessian
                PsiValues = values.Lagrangians
                Gap = model.Gain
            }
        }

    /// Lengths over which a Hessian bends alike, about as long as the surveyed ones.
    let private balanced (hessian: Curvature) (surveyed: float[]) : float[] =
        let natural = Curvature.diagonal hessian |> Array.map (fun own -> 1.0 / sqrt own)
        Vec.scale (Sample.medianOr 1.0 (Vec.divide surveyed natural)) natural

    /// A Hessian's eigenvalues in some units.
    let private spectrum (units: float[]) (hessian: Curvature) : float[] =
        match hessian with
        | Full matrix -> fst (Dense.eigen (Dense.scaled units matrix))
        | Limited(diagonal, _) -> Vec.multiply diagonal (Vec.multiply units units)

    let private described (key: Key) (inUnits: Problem) (found: BothHessians) : Ask<Pilot> =
        let scales, orElse = found.Surveyed, fun given own -> Some(defaultArg given own)
        let problem = {
            inUnits with
                StartX = fst found.Centre
                StartY = snd found.Centre
                XScale = orElse inUnits.XScale (balanced found.OfPsi scales.XLengths)
                YScale = orElse inUnits.YScale (balanced found.OfFollower scales.YLengths)
        }
        let ofX, ofY = Problem.xUnits problem, Problem.yUnits problem
        let lower = spectrum ofY found.OfFollower
        let radius (level: Level) (block: Block) =
            let each = Vec.divide (Scales.radii level block scales) (if block.IsInX then ofX else ofY)
            // A Gaussian probe moves every variable at once.
            Sample.medianOr 0.0 each / sqrt (float each.Length)
        ask {
            let! curvature, slope = along key (Upper, InY) found.Centre ofY scales
            and! inX, _ = along key (Lower, InX) found.Centre ofX scales
            return {
                Pilot.Problem = problem
                Values = found.PsiValues
                Lengths = scales.XLengths, scales.YLengths
                PredictedGap = found.Gap
                HyperSmoothness = Array.max (spectrum ofX found.OfPsi)
                LowerSmoothness = Array.max lower
                LowerConvexity = Array.min lower
                LowerTrace = Array.sum lower
                LowerTraceInX = inX * float ofX.Length
                UpperChange = curvature + slope
                Radius = radius
                IsRandom = Scales.isRandom scales
            }
        }

    /// Measures at a problem's start. `inUnits` is the same problem with the scales that must be kept, and None for those
    /// that are to be measured. None if the black box fails there.
    let measure (problem: Problem, inUnits: Problem) (left: int64) (shared: Key, key: Key) : Ask<Pilot option> =
        let x, y, seed = problem.StartX, problem.StartY, Key.seed shared
        let allowed = min (float left / BudgetParts) 1e9
        let context = {
            Context.create (Goal.Minimum, None) Layout.plain problem key with
                Left = allowed
                Role = Part
        }
        attempt {
            let! upper = Surface.value Upper [| seed |] x y
            and! lower = Surface.value Lower [| seed |] x y
            let guessed =
                Scales.guess problem { FirstY = y; Replies = [| [| upper |]; [| lower |] |]; FirstSeed = seed }
            let price = ReducedModel.cost guessed true + 4.0 * Differences.hessianCost false y.Length
            let! whole =
                surely (
                    if 2.0 * price < allowed then
                        dense context shared lower guessed |> Ask.within (int allowed)
                    else
                        Done None
                )
            let! found =
                Option.flatten whole |> Option.fold (fun _ -> Done) (isotropic context (x, y) guessed) |> surely
            return! described (Key.child -3 key) inUnits found |> surely
        }
