namespace Zbo.Core

/// The parameters of Algorithm 2. One that is 0 is left out, and the method chooses it from a measurement.
[<NoEquality; NoComparison; StructuredFormatDisplay("{Summary}")>]
type HessianSettings = {
    /// The steps and the lengths of the loops.
    Loops: Loops
    /// Algorithm 1's step, γ.
    InverseStep: Schedule<float>
    /// Algorithm 1's length, T.
    InverseIterations: Schedule<int>
    /// The radii for F in x and in y, η₁ and μ₁.
    UpperRadii: float * float
    /// The radii for G in x and in y, η₂ and μ₂.
    LowerRadii: float * float
} with

    member internal this.Others(k: int) : Parameters = [
        "InverseStep", this.InverseStep k
        "InverseIterations", float (this.InverseIterations k)
        "UpperRadiusX", fst this.UpperRadii
        "UpperRadiusY", snd this.UpperRadii
        "LowerRadiusX", fst this.LowerRadii
        "LowerRadiusY", snd this.LowerRadii
    ]

    /// The parameters at the first iteration.
    member this.Summary: string = Parameter.show (this.Loops.At 0 @ this.Others 0)

    override this.ToString() : string = this.Summary

/// What Algorithm 2 carries between outer iterations.
type Adjoined = {
    /// The follower's y.
    Response: float[]
    /// Algorithm 1's output, z.
    Adjoint: float[]
}

/// Algorithm 2, the Hessian method: the implicit hypergradient from second differences.
[<RequireQualifiedAccess>]
module Hessian =
    /// Every parameter left out.
    let defaults: HessianSettings = {
        Loops = DoubleLoop.defaults
        InverseStep = Schedule.constant 0.0
        InverseIterations = Schedule.constant 0
        UpperRadii = 0.0, 0.0
        LowerRadii = 0.0, 0.0
    }

    /// The paper's baseline, ZDSBAF, which has a batch of one.
    let zdsbaf: HessianSettings = { defaults with Loops = { defaults.Loops with BatchSize = Schedule.constant 1 } }

    /// Changes the parameters of the loops, for schedules.
    let loops (change: Loops -> Loops) (settings: HessianSettings) : HessianSettings = {
        settings with
            Loops = change settings.Loops
    }

    /// Sets a constant step in x, α.
    let outerStep (value: float) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with OuterStep = Schedule.constant value }) settings

    /// Sets a constant step in y, β.
    let innerStep (value: float) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with InnerStep = Schedule.constant value }) settings

    /// Sets the steps in y for each step in x, t.
    let innerIterations (value: int) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with InnerIterations = Schedule.constant value }) settings

    /// Sets the directions in each estimate of the hypergradient, s.
    let batchSize (value: int) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with BatchSize = Schedule.constant value }) settings

    /// Sets the number of steps in x, N.
    let iterations (value: int) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with Iterations = Some value }) settings

    /// Sets which iterate is the answer.
    let output (value: Output) (settings: HessianSettings) : HessianSettings =
        loops (fun own -> { own with Output = value }) settings

    /// Sets a constant step of Algorithm 1, γ.
    let inverseStep (value: float) (settings: HessianSettings) : HessianSettings = {
        settings with
            InverseStep = Schedule.constant value
    }

    /// Sets the length of Algorithm 1, T.
    let inverseIterations (value: int) (settings: HessianSettings) : HessianSettings = {
        settings with
            InverseIterations = Schedule.constant value
    }

    /// Sets the radii of a level's probes in x and in y.
    let radii (level: Level) (inX: float) (inY: float) (settings: HessianSettings) : HessianSettings =
        Level.requireCost "A radius" level
        if level.IsUpper then
            { settings with UpperRadii = inX, inY }
        else
            { settings with LowerRadii = inX, inY }

    /// The settings with a value for each parameter that is left out. Throws an ArgumentException that names a wrong one.
    let private complete (chosen: string -> float) (settings: HessianSettings) : HessianSettings =
        Parameter.check (settings.Others 0)
        let both (level: string) (inX: float, inY: float) =
            Parameter.number chosen $"{level}RadiusX" inX, Parameter.number chosen $"{level}RadiusY" inY
        {
            Loops = LoopParameters.complete chosen settings.Loops
            InverseStep = Parameter.schedule chosen "InverseStep" settings.InverseStep
            InverseIterations = Parameter.counts chosen "InverseIterations" settings.InverseIterations
            UpperRadii = both "Upper" settings.UpperRadii
            LowerRadii = both "Lower" settings.LowerRadii
        }

    /// The inner loop at x: `count` gradient steps on G of the given size. None if the black box kept failing.
    let innerLoop
        (settings: HessianSettings)
        (problem: Problem)
        (x: float[])
        (step: float, count: int)
        (key: Key)
        (start: float[])
        : Ask<float[] option> =
        Schedule.positive (nameof step) step |> ignore
        Schedule.count (nameof count) count |> ignore
        let spread = Spread.inY problem (snd (complete Parameter.unmeasured settings).LowerRadii)
        let weights = Spread.descent (Problem.yUnits problem) spread
        let move (t: int) (y: float[]) =
            let sample = Key.child t key
            let v = Gaussian.direction y.Length (Key.child 1 sample)
            let struct (y0, y1) = Spread.pair spread y v
            let point = { Level = Lower; X = x; Y = y0; Seed = Probes.seed Lower sample }
            let advance (q: float[]) =
                Problem.clampY problem (Vec.addWeighted y (-step * (q[1] - q[0])) weights v)
            struct ([| point; { point with Y = y1 } |], advance)
        DoubleLoop.descend count move start

    /// A variable that sits on its bound does not respond to x, so it takes no part in the adjoint. The inner loop's
    /// noise keeps lifting it off the bound, so the test is whether descent along that variable alone ends there.
    let private pinned
        (settings: HessianSettings)
        (problem: Problem)
        (x: float[])
        (y: float[])
        (samples: int)
        (key: Key)
        : Ask<bool[]> =
        match problem.YBox with
        | None -> Done(Array.create y.Length false)
        | Some box ->
            let radii = Vec.scale (snd settings.LowerRadii) (Problem.yUnits problem)
            let seeds = Key.seeds (if problem.LowerNoise.IsExact then 1 else max 1 (samples / y.Length)) key
            let endsOnBound (j: int) =
                let halfWidth = min radii[j] ((box.Max[j] - box.Min[j]) / 2.0)
                let centre = min (box.Max[j] - halfWidth) (max (box.Min[j] + halfWidth) y[j])
                let at (sign: float) =
                    y |> Array.updateAt j (centre + sign * halfWidth) |> Box.clamp box
                let read (i: int) = { Level = Lower; X = x; Y = at (float (i % 3 - 1)); Seed = seeds[i / 3] }
                let isBounded = box.Min[j] > -infinity || box.Max[j] < infinity
                ask {
                    let! q =
                        Ask.values {
                            Count = (if isBounded then 3 * seeds.Length else 0)
                            Uppers = 0
                            Reader = fun () -> read
                        }
                    let mean (difference: float[] -> float) =
                        Probes.meanOfFinite (q |> Array.chunkBySize 3 |> Array.map difference)
                    let slope, curvature = mean (fun q -> (q[2] - q[0]) / 2.0), mean (fun q -> q[2] + q[0] - 2.0 * q[1])
                    let best = centre - halfWidth * slope / abs curvature
                    return halfWidth = 0.0 || best <= box.Min[j] || best >= box.Max[j]
                }
            Ask.all (Array.init y.Length endsOnBound)

    /// A narrow box cuts the radius in x. The cross estimate's variance grows as (μ/η)², so μ is cut with it.
    let private fitted (problem: Problem) (eta: float, mu: float) : float * float =
        let radii = Vec.divide (Spread.inX problem eta).Radii (Problem.xUnits problem)
        eta,
        mu
        * max
            0.01
            (radii
             |> Array.fold (fun least radius -> if radius > 0.0 then min least (radius / eta) else least) 1.0)

    let private outerPass
        (settings: HessianSettings)
        (problem: Problem)
        (key: Key)
        (k: int)
        (x: float[])
        (carried: Adjoined)
        : Ask<Pass<Adjoined> option> =
        let y, samples = carried.Response, LoopParameters.batchSize settings.Loops k
        let inverse =
            Schedule.positive "InverseStep" (settings.InverseStep k),
            Schedule.count "InverseIterations" (settings.InverseIterations k)
        ask {
            let! held = pinned settings problem x y samples (Key.child 4 key)
            let unlessHeld (values: float[]) =
                Array.map2 (fun isHeld value -> if isHeld then 0.0 else value) held values
            let site (level: Level) (eta: float, mu: float) = {
                Site.within problem level eta mu x y with
                    AlongX = Spread.inX problem eta
                    AlongY = Spread.ofRadii problem.YBox (unlessHeld (Vec.scale mu (Problem.yUnits problem)))
            }
            let upper, lower = site Upper settings.UpperRadii, site Lower (fitted problem settings.LowerRadii)
            let! adjoint =
                InverseHessian.solveIn
                    (Problem.yUnits problem)
                    upper
                    lower
                    inverse
                    (Key.child 1 key)
                    (unlessHeld carried.Adjoint)
            let! probes, rises, value =
                Estimators.firstDifferences { upper with AlongY = Spread.still upper.AlongY } samples (Key.child 2 key)
            and! cross = Estimators.hessianXYTimes lower adjoint samples (Key.child 3 key)
            let direction = Vec.subtract (Probes.average probes 0 rises) cross.Mean
            let found = {
                Carried = { carried with Adjoint = adjoint }
                Follower = y
                Value = value
                Direction = direction
            }
            return if cross.Samples > 0 && Probes.survivors rises > 0 then Some found else None
        }

    /// The follower at the problem's start, with an adjoint of 0.
    let start (problem: Problem) : Adjoined = { Response = problem.StartY; Adjoint = Vec.zeros problem.StartY.Length }

    /// The kth pass at x: the inner loop, Algorithm 1 and the outer batch.
    let pass
        (given: HessianSettings)
        (problem: Problem)
        (key: Key)
        (k: int)
        (x: float[])
        (carried: Adjoined)
        : Ask<Pass<Adjoined> option> =
        let settings = complete Parameter.unmeasured given
        ask {
            match!
                innerLoop settings problem x (LoopParameters.inner settings.Loops k) (Key.child 0 key) carried.Response
            with
            | None -> return None
            | Some y -> return! outerPass settings problem key k x { carried with Response = y }
        }

    /// The method with a pass of your own, which starts from what `first` gives. The pass is handed the settings with every
    /// parameter chosen, and the problem with its measured scales.
    let variant
        (name: string)
        (settings: HessianSettings)
        (first: Problem -> 'Inner)
        (own: HessianSettings -> Problem -> Passing<'Inner>)
        (problem: Problem)
        (key: Key)
        : Method<LoopState<'Inner>> =
        OuterLoop.create
            {
                Title = name
                Given = settings.Loops
                Others = settings.Others
                Listed = []
                Rules = Tuning.hessian
                FirstInner = first
                PassWith = fun chosen -> own (complete chosen settings)
            }
            problem
            key

    /// The method.
    let create (settings: HessianSettings) (problem: Problem) (key: Key) : Method<LoopState<Adjoined>> =
        variant "hessian" settings start pass problem key
