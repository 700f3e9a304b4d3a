namespace Zbo.Core

/// Where ψ is modelled: the answer, and what is needed to follow the follower from there.
type internal ModelSite = {
    Scales: Scales
    At: Iterate
    FollowerHessian: Curvature
    /// The follower's gradient on the variables that bounds hold, and 0 on the others.
    Multipliers: float[]
    DifferenceWidth: float
}

/// A quadratic model of ψ from values around the answer, which owes nothing to the leader's own model.
[<NoEquality; NoComparison>]
type internal ReducedModel = {
    Slope: float[]
    /// The Hessian made positive, and the direction in which the measured one is lowest, apart from some variables.
    Hessian: float[][]
    Softest: int[] -> float[]
    /// The follower's answer after a step, for steps within the radii that the model was measured on.
    Follow: float[] -> float[] option
    /// For each entry of x, how it changes the follower's gradient.
    Cross: float[][]
    /// What the model says can be gained, and how much of that noise alone would show.
    Gain: float
    NoiseGain: float
    /// The measured Hessian is positive beyond its error, among the variables that ψ feels.
    IsConvex: bool
    /// Kinks or failures left some variable unmeasured.
    IsPartial: bool
}

/// Measures ψ's gradient and Hessian from its values. y comes from the follower's model, and the adjoint takes out
/// that model's error to first order, so a value costs three evaluations and no solve.
[<RequireQualifiedAccess>]
module internal ReducedModel =
    /// The independent gradients whose scatter shows the noise.
    [<Literal>]
    let private Groups = 8

    /// The first radius for exact values, in lengths. Values that hold a directional difference are noisier than the costs.
    [<Literal>]
    let private ExactShare = 1e-3

    /// The least first radius for rough values. A cost whose noise vanishes at its minimum has far shorter ones.
    [<Literal>]
    let private RoughShare = 0.03

    /// The evaluations that a model takes for each repeat. Under noise the gradient has four times the Hessian's scenarios.
    let cost (scales: Scales) (isRandom: bool) : float =
        let n, m = float scales.XLengths.Length, float scales.YLengths.Length
        let corners = if Scales.areSmooth scales then 1.0 else 2.0
        let hessian = corners * 1.5 * n * (n - 1.0)
        if n > float Dense.Limit || m > float Dense.Limit then
            infinity
        elif isRandom then
            2.0 * (corners * (n * m + n + m) + hessian) + (30.0 + 6.0 * float Groups) * n
        else
            corners * (n * m + n + m) + hessian + 18.0 * n

    /// y for a step in x: along the tangent while that keeps the active set, and else by the model's own minimum.
    let private predictor (site: ModelSite) (cross: float[][]) : float[] -> float[] * bool[] =
        let box, y = site.Scales.Bounds.OfY, site.At.Answer
        let free, steps =
            site.Multipliers |> Array.mapi (fun j held -> held = 0.0 && box.Min[j] < box.Max[j]), Box.around y box
        let solve = Curvature.solver free site.FollowerHessian
        fun step ->
            let pushed = Vec.add site.Multipliers (Dense.combine y.Length cross step)
            let tangent = Vec.scale -1.0 (solve pushed)
            let after = Vec.add pushed (Curvature.times site.FollowerHessian tangent)
            let isKept (j: int) =
                if free[j] then
                    steps.Min[j] <= tangent[j] && tangent[j] <= steps.Max[j]
                else
                    after[j] * site.Multipliers[j] >= 0.0
            if Seq.forall isKept (Seq.init y.Length id) then
                Box.advance box y tangent, free
            else
                let proposal = Subproblem.inBox site.FollowerHessian pushed steps
                Box.advance box y proposal.Step, proposal.Free

    let private surface (site: ModelSite) (predict: float[] -> float[] * bool[]) (seeds: int[]) : Surface =
        let value (move: Move) =
            let step = Move.toStep site.At.Leader.Length move
            let y, free = predict step
            let weights = Dense.masked free site.At.Adjoint
            Gradient.lagrangian
                seeds
                (Box.advance site.Scales.Bounds.OfX site.At.Leader step, y)
                (Gradient.difference site.Scales site.DifferenceWidth y weights)
            |> Ask.map (Option.fold (fun _ -> snd) nan)
        fun count move -> Ask.all (Array.init count (move >> value))

    let private conclude
        (problem: Problem)
        (site: ModelSite)
        (noise: float, cross: float[][])
        (fits: Fit[])
        (profiles: Profile[])
        (halves: float[][][])
        : ReducedModel =
        let x, box, predict = site.At.Leader, site.Scales.Bounds.OfX, predictor site cross
        let slopes = Array.map Differences.slopes profiles
        let slope, matrix = Sample.mean slopes, Dense.mix 0.5 halves[0] 0.5 (Array.last halves)
        let error = Dense.mix 0.5 halves[0] -0.5 (Array.last halves)
        let least = Differences.leastCurvatures noise x.Length (fits |> Array.map _.Fitted)
        let hessian = Dense.positive least (if halves.Length > 1 then Some error else None) matrix
        let proposal = Subproblem.inRegion problem.XRegion box x (Full hessian) slope
        let isPressed (i: int) =
            not proposal.Free[i]
            && (fits[i].Shape.IsStraight || fits[i].Shape.IsCurved || box.Min[i] = box.Max[i])
        let free = Array.init x.Length id |> Array.filter (isPressed >> not)
        let solve, count = Curvature.solver proposal.Free (Full hessian), float profiles.Length
        let scatter (own: float[]) =
            let departure = Vec.subtract own slope in
            Vec.dot departure (solve departure) / (2.0 * count * (count - 1.0))
        let isFelt (i: int) =
            not (fits[i].Shape.IsFlat && Scales.areSmooth site.Scales)
        // Two halves can agree by chance, so the curvature must clear what the known noise could fake, too.
        let lowered = if halves.Length > 1 then Dense.mix 1.0 matrix -1.0 (Dense.ofDiagonal least) else matrix
        let softest (idle: int[]) =
            FollowerModel.modes (Dense.diagonal hessian) (Array.except idle free) matrix
            |> Array.tryHead
            |> Option.fold (fun _ -> snd) (Vec.zeros x.Length)
        let isWithin (step: float[]) =
            Scales.extent (fits |> Array.map _.Fitted) step <= 1.0
        let byNoise () =
            FollowerState.noiseGain solve (Differences.slopeNoise noise profiles[0])
        {
            Slope = slope
            Hessian = hessian
            Softest = softest
            Follow = fun step -> if isWithin step then Some(fst (predict step)) else None
            Cross = cross
            Gain = proposal.Gain
            NoiseGain = if profiles.Length > 1 then Array.sumBy scatter slopes else byNoise ()
            IsConvex = Dense.isClearlyPositive (Array.filter isFelt free) error lowered
            IsPartial = fits |> Array.exists _.Shape.IsKinked || profiles |> Array.exists _.HasLost
        }

    let private axes (site: ModelSite) (radii: float[]) : Axis[] =
        radii |> Array.mapi (fun i -> Axis.ofEntry site.Scales.Bounds.OfX site.At.Leader i i)

    /// The radii of ψ's differences, with its value at the centre and that value's noise.
    let private fitRadii
        (site: ModelSite)
        (repeats: int option)
        (surface: Surface)
        : Ask<(float * float * Fit[]) option> =
        let scales, isSmooth = site.Scales, Scales.areSmooth site.Scales
        let heights = scales.UpperScale.Noise.Height, scales.LowerScale.Noise.Height
        let difference = Gradient.difference scales site.DifferenceWidth site.At.Answer site.At.Adjoint
        let first =
            if isSmooth then
                Vec.scale ExactShare scales.XLengths
            else
                Array.map2 min (Scales.radii Upper InX scales) (Scales.radii Lower InX scales)
                |> Array.map2 max (Vec.scale RoughShare scales.XLengths)
        attempt {
            // Noise that grows with the cost is larger at a difference's ends than where it was tested, so it is
            // measured here too.
            let! centres = surface (if isSmooth || repeats.IsNone then 1 else Groups) (fun _ -> Move.stay) |> surely
            let! centre = Done(Attempt.finite centres[0])
            let expected = Gradient.lagrangianNoise scales heights difference / sqrt (float (defaultArg repeats 1))
            let noise = max expected (Sample.deviation (Sample.finite centres))
            let growth (height: float) =
                if isSmooth then
                    1.0
                else
                    max 1.0 (Scales.noise Upper height scales / Scales.noise Upper centre scales)
            let demand =
                Survey.demand isSmooth (Thorough 1) (fun height ->
                    max (noise * growth height) (NoiseTest.Epsilon * abs height))
            let! fits =
                Radius.fit surface centre demand (fun i -> max first[i] scales.XLengths[i]) (axes site first)
                |> surely
            return centre, noise, fits
        }

    /// Measures on the fixed scenario, or with `repeats` on so many fresh ones for each part.
    let measure (context: Context) (repeats: int option) (site: ModelSite) : Ask<ReducedModel option> =
        let scales, x, y = site.Scales, site.At.Leader, site.At.Answer
        let seeds (part: int) =
            repeats
            |> Option.fold (fun _ count -> Key.seeds count (Key.child part context.Key)) [| scales.Seed |]
        attempt {
            let! cross = FollowerModel.cross scales (Array.distinct (Array.append (seeds -1) (seeds -2))) (x, y)
            let on = surface site (predictor site cross)
            let! centre, noise, fits = fitRadii site repeats (on (seeds -3))
            let fitted = axes site (fits |> Array.map _.Fitted)
            let! profiles =
                if repeats.IsNone then
                    Done(Some [| Radius.profile centre fitted fits |])
                else
                    Attempt.all (
                        Array.init Groups (fun group -> Differences.profile (on (seeds group)) None true fitted)
                    )
            let hessian (group: int) (profile: Profile) =
                Differences.hessian (on (seeds group)) profile (not (Scales.areSmooth scales)) (Array.init x.Length id)
            let! halves = Ask.all (profiles |> Array.truncate 2 |> Array.mapi hessian) |> surely
            return conclude context.Task site (noise, cross) fits profiles halves
        }
