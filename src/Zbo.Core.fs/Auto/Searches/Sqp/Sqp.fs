namespace Zbo.Core

open Zbo.Core.SqpConstants

/// The follower's answer under constraints: its models there, and the multiplier of each constraint.
type internal Response = { Lower: LevelModel; Multipliers: float[]; Ending: Standing }

/// The follower's step on its models, with the multipliers at its end.
type internal SqpStep = { Shift: float[]; Duals: float[]; OfBounds: float[] }

/// Where a solve stands: its trust radius, and the steps in a row that have failed.
type private SqpIterate = { At: Response; Within: float; Rejections: int }

/// The follower's solver under constraints: sequential quadratic programming in a trust region, with an exact penalty.
[<RequireQualifiedAccess>]
module internal Sqp =
    let unsolved (model: LevelModel) : Response = {
        Lower = model
        Multipliers = Vec.zeros (model.Outputs.Length - 1)
        Ending = Unsolved
    }

    /// About how much the follower's cost changes over a length of y, with this Hessian of its Lagrangian.
    let scale (domain: Domain) (hessian: float[][]) (model: LevelModel) : float =
        let size =
            max
                (Vec.largest (Domain.inY domain (LevelModel.cost model).Gradient))
                (Quadratic.largest hessian[domain.Split ..])
        if size > 0.0 then size else 1.0

    let private ofY (domain: Domain) (row: Row) : Row = { row with Normal = Domain.inY domain row.Normal }

    /// The steps of y that stay in its box.
    let room (domain: Domain) (model: LevelModel) : Box =
        let all = Domain.room domain model.Centre
        { Min = Domain.inY domain all.Min; Max = Domain.inY domain all.Max }

    let private within (radius: float) (centre: float[]) (box: Box) : Box = {
        Min = Array.map2 (fun bound at -> min 0.0 (max bound (at - radius))) box.Min centre
        Max = Array.map2 (fun bound at -> max 0.0 (min bound (at + radius))) box.Max centre
    }

    /// The follower's equalities, and its inequalities with the limits on the steps, linearised in y.
    let rows (domain: Domain) (steps: Box) (model: LevelModel) : Row[] * Row[] =
        let zeros, limits = LevelModel.rows domain model
        Array.map (ofY domain) zeros, Array.append (Array.map (ofY domain) limits) (Qp.ofBox steps.Min.Length steps)

    /// The follower's quadratic program in y, in units of its scale; and that scale.
    let program (domain: Domain) (multipliers: float[]) (steps: Box) (model: LevelModel) : Qp * float =
        let hessian, (zeros, limits) = LevelModel.lagrangian multipliers model, rows domain steps model
        let unit = scale domain hessian model
        {
            Square = hessian[domain.Split ..] |> Array.map (Domain.inY domain >> Vec.scale (1.0 / unit))
            Linear = Vec.scale (1.0 / unit) (Domain.inY domain (LevelModel.cost model).Gradient)
            Zeros = zeros
            Limits = limits
        },
        unit

    /// One Newton step within some steps. None if the linearised constraints cannot be met there.
    let newton (domain: Domain) (multipliers: float[]) (steps: Box) (model: LevelModel) : SqpStep option =
        let (qp, unit), (equalities, inequalities) =
            program domain multipliers steps model, LevelModel.kinds domain model
        Qp.solve (abs >> max Proximal) qp
        |> Option.map (fun found ->
            let ofRows, ofBox = Array.splitAt inequalities.Length found.OfLimits
            let scaled =
                Dense.scatter
                    multipliers.Length
                    (Array.append equalities inequalities)
                    (Array.append found.OfZeros ofRows)
            {
                Shift = Domain.ofY domain found.Minimiser
                Duals = Vec.divide (Vec.scale unit scaled) (LevelModel.norms model)
                OfBounds =
                    Vec.scale
                        unit
                        (Dense.combine steps.Min.Length (qp.Limits[inequalities.Length ..] |> Array.map _.Normal) ofBox)
            })

    /// The slope that the follower takes for none.
    let indifference (domain: Domain) (response: Response) : float =
        let model = response.Lower
        let errors = LevelModel.slopeErrors domain model
        let noiseBound = errors[0] + Vec.dot (Array.map abs response.Multipliers) errors[1..]
        max (Indifference * scale domain (LevelModel.lagrangian response.Multipliers model) model) (2.0 * noiseBound)

    /// The change in the cost that noise explains, its own and that of the constraints that hold y.
    let noiseBound (domain: Domain) (response: Response) : float =
        let noise, prices = LevelModel.noise domain response.Lower, Array.map abs response.Multipliers
        2.0 * Sample.significant * (noise[0] + Vec.dot prices noise[1..])
        + Feasibility * Vec.dot prices (LevelModel.norms response.Lower)

    /// A weight on the worst violation that outweighs the multipliers.
    let penalty (domain: Domain) (multipliers: float[]) (model: LevelModel) : float =
        2.0 * Vec.dot (Array.map abs multipliers) (LevelModel.norms model)
        + scale domain (LevelModel.lagrangian multipliers model) model

    /// A weight, no less than `least`, that also makes a descent of a step with this fall in cost and in violation.
    let exactPenalty (least: float) (multipliers: float[], model: LevelModel) (fall: float, mended: float) : float =
        let byDescent = if mended > Feasibility then -2.0 * fall / mended else 0.0
        List.max [ least; 2.0 * Vec.dot (Array.map abs multipliers) (LevelModel.norms model); byDescent ]

    let private merit (domain: Domain) (multipliers: float[]) (model: LevelModel) : float[] -> float =
        let violations, weight = LevelModel.violations domain model, penalty domain multipliers model
        fun values -> values[0] + weight * Vec.largest (violations values)

    let private expected (model: LevelModel) (step: float[]) : float[] =
        model.Outputs |> Array.map (fun output -> (Quadratic.move step output).Output)

    /// What the models say that a step gains.
    let private gainOf (domain: Domain) (model: LevelModel) (step: SqpStep) : float =
        let height = merit domain step.Duals model
        height (LevelModel.values model) - height (expected model step.Shift)

    /// Whether a step only follows a tie, the errors of slopes, or the noise in constraints.
    let isIdle (domain: Domain) (response: Response) (step: SqpStep) : bool =
        let length, noise = Vec.norm step.Shift, LevelModel.noise domain response.Lower
        let chasing = 2.0 * Sample.significant * Vec.dot (Array.map abs step.Duals) noise[1..]
        LevelModel.violation domain response.Lower <= Feasibility
        && (length <= Complementarity.Tie
            || abs (gainOf domain response.Lower step)
               <= chasing + indifference domain { response with Multipliers = step.Duals } * length)

    /// The best of some Newton steps on the models.
    let private plan (domain: Domain) (radius: float) (response: Response) : SqpStep option =
        let model = response.Lower
        let next (made: int, last: SqpStep) =
            let ahead = LevelModel.moved domain last.Shift model
            newton
                domain
                last.Duals
                (within radius (Vec.scale -1.0 (Domain.inY domain last.Shift)) (room domain ahead))
                ahead
            |> Option.filter (fun more ->
                made = 0
                || (made < NewtonSteps && Vec.largest more.Shift > Complementarity.Tie * Vec.largest last.Shift))
            |> Option.map (fun more ->
                let whole = { more with Shift = Vec.add last.Shift more.Shift } in whole, (made + 1, whole))
        match
            List.unfold
                next
                (0, { Shift = Vec.zeros (Domain.size domain); Duals = response.Multipliers; OfBounds = [||] })
        with
        | [] -> None
        | steps ->
            let height = merit domain (List.last steps).Duals model
            Some(steps |> List.rev |> List.minBy (fun step -> height (expected model step.Shift)))

    /// The shortest step towards meeting the constraints: of y, or with `isJoint` of x too.
    let private restoration (domain: Domain) (isJoint: bool) (radius: float) (model: LevelModel) : float[] =
        let size, whole = Domain.size domain, Domain.room domain model.Centre
        let steps =
            if isJoint then
                whole
            else
                {
                    Min = Domain.ofY domain (Domain.inY domain whole.Min)
                    Max = Domain.ofY domain (Domain.inY domain whole.Max)
                }
        let distance = { Quadratic.constant size 0.0 with Hessian = Qp.identity size }
        LevelModel.program domain (distance, 1.0) (Qp.ofBox size (within radius (Vec.zeros size) steps)) model
        |> Qp.solve (max Proximal)
        |> Option.fold (fun _ found -> Box.clamp steps found.Minimiser[.. size - 1]) (Vec.zeros size)

    /// A step of y along which the curvature of the worst constraint leads to meeting it, where that has no slope.
    let private byCurvature (domain: Domain) (radius: float) (model: LevelModel) : float[] =
        let violations = LevelModel.violations domain model (LevelModel.values model)
        let worst = model.Outputs[1 + System.Array.IndexOf(violations, Array.max violations)]
        let rows = Quadratic.sum (Domain.size domain) [ 1.0 / worst.Output, worst.Hessian ]
        let curvatures, directions = Dense.eigen (rows[domain.Split ..] |> Array.map (Domain.inY domain))
        let length = if curvatures[0] < 0.0 then min radius (sqrt (-2.0 / curvatures[0])) else 0.0
        [ length; -length ]
        |> List.map (fun by -> Domain.ofY domain (Box.clamp (room domain model) (Vec.scale by directions[0])))
        |> List.minBy (fun step -> abs (Quadratic.move step worst).Output)

    /// Whether the follower's constraints hold. The caller's solver has a tolerance of its own.
    let isFeasible (domain: Domain) (response: Response) : bool =
        LevelModel.violation domain response.Lower
        <= (if Layout.hasSolver domain.Replies then OwnSolver.Feasibility else Complementarity.Tie)

    /// Tries a step by some merit, and moves the trust radius by its ratio. Steps that keep failing cast doubt on the curvature.
    let private tryStep
        (domain: Domain, key: Key, closeness: float)
        (height: float[] -> float, noiseBound: float)
        (step: float[], multipliers: float[])
        (iterate: SqpIterate)
        : Ask<SqpIterate option> =
        let model, length = iterate.At.Lower, Vec.largest step
        let here = height (LevelModel.values model)
        let predicted = here - height (expected model step)
        let ratio (reached: LevelModel) =
            (here - height (LevelModel.values reached) + noiseBound) / abs predicted
        let isDoubted = iterate.Rejections = Suspicious && model.Travelled > 0.0
        (if predicted > -noiseBound then
             Secants.visit domain (Domain.advance domain model.Centre step) model
         else
             Done None)
        |> Ask.bind (function
            | Some reached when ratio reached >= TrustRadius.Poor ->
                (if length > closeness then
                     Secants.refresh domain key false reached
                 else
                     Done(Some reached))
                |> Attempt.map (fun fresh -> {
                    At = { iterate.At with Lower = fresh; Multipliers = multipliers }
                    Within = TrustRadius.next (ratio reached) length iterate.Within
                    Rejections = 0
                })
            | _ ->
                (if isDoubted then
                     Hessians.measure domain key false model
                 else
                     Secants.refresh domain key false model)
                |> Attempt.map (fun fresh -> {
                    At = { iterate.At with Lower = fresh }
                    Within = TrustRadius.shrunk length iterate.Within
                    Rejections = iterate.Rejections + 1
                }))

    /// The step that mends the constraints, and whether x moves with y. It does only once y alone has no hope.
    let private towardsFeasible
        (context: Context)
        (domain: Domain)
        (first: Response)
        (iterate: SqpIterate)
        : float[] * bool =
        let response, model, radius = iterate.At, iterate.At.Lower, iterate.Within
        let own = restoration domain false radius model
        let curved =
            if Vec.largest own <= Complementarity.Tie && not (isFeasible domain response) then
                byCurvature domain radius model
            else
                [||]
        let isHopeless =
            (newton domain response.Multipliers (room domain model) model).IsNone
            || iterate.Rejections > 1
            || Domain.inX domain model.Centre <> Domain.inX domain first.Lower.Centre
            || Vec.largest own <= Complementarity.Tie
        if Vec.largest curved > Complementarity.Tie && iterate.Rejections < Suspicious then
            curved, false
        elif context.Aim.IsMinimum && isHopeless then
            restoration domain true radius model, true
        else
            own, false

    /// Solves from the models' centre. No slopes are measured after a step shorter than `closeness`. Where no y is
    /// feasible, x moves to the nearest that has one, if the leader may move at all. None if evaluations failed.
    let private minimise
        (context: Context)
        (domain: Domain)
        (firstRadius: float, closeness: float)
        (first: Response)
        : Ask<Response option> =
        let rec from (left: int) (iterate: SqpIterate) =
            let response, model, key, radius =
                iterate.At, iterate.At.Lower, Key.child left context.Key, iterate.Within
            let ended (standing: Standing) =
                Done(Some { response with Ending = standing })
            let goOn (merit: (float[] -> float) * float) (step: float[] * float[]) =
                tryStep (domain, key, closeness) merit step iterate |> Attempt.bind (from (left - 1))
            let restore () =
                let step, isJoint = towardsFeasible context domain first iterate
                if isJoint && Vec.largest model.SinceX > closeness then
                    Secants.refresh domain key true model
                    |> Attempt.bind (fun fresh -> from (left - 1) { iterate with At.Lower = fresh })
                elif Vec.largest step > ShortestRestoration then
                    goOn (LevelModel.violations domain model >> Vec.largest, 0.0) (step, response.Multipliers)
                else
                    ended (if isFeasible domain response then Solved else Unsolved)
            if Scales.hasRunOff context.Task (Domain.inY domain model.Centre) then
                Done(Some { first with Ending = Unbounded })
            elif left < -first.Lower.Centre.Length || radius < Feasibility then
                ended (if model.IsKinked then OnKink else Unsolved)
            else
                match plan domain radius response with
                | None -> restore ()
                | Some step when isIdle domain response step ->
                    Done(
                        Some {
                            response with
                                Multipliers = step.Duals
                                Ending = if model.IsKinked then OnKink else Solved
                        }
                    )
                | Some step ->
                    let bound = noiseBound domain { response with Multipliers = step.Duals }
                    goOn (merit domain step.Duals model, bound) (step.Shift, step.Duals)
        from MostIterations { At = first; Within = firstRadius; Rejections = 0 }

    /// Takes the answer of the caller's solver, unless that is in hand, and its multipliers. It is unsolved if the
    /// models put the follower's optimum elsewhere. If it breaks a constraint, x moves to where the models say that
    /// none need be, so many times at most.
    let rec private adopt (context: Context) (domain: Domain) (moves: int) (first: Response) : Ask<Response option> =
        let x, y = Domain.inX domain first.Lower.Centre, Domain.inY domain first.Lower.Centre
        attempt {
            let! answer = if first.Ending.IsSolved then Done(Some y) else OwnSolver.respond domain.Scenarios[0] x y
            let! lower = Secants.follow domain context.Key (Array.append x answer) first.Lower
            let response = { first with Lower = lower }
            match plan domain WholeBox response with
            | Some step when
                isFeasible domain response
                && (Vec.largest step.Shift <= OwnSolver.Disagreement || isIdle domain response step)
                ->
                return {
                    response with
                        Multipliers = step.Duals
                        Ending = if lower.IsKinked then OnKink else Solved
                }
            | None when moves > 0 && context.Aim.IsMinimum ->
                let! whole = Secants.refresh domain context.Key true lower
                let! moved =
                    Secants.visit
                        domain
                        (Domain.advance domain whole.Centre (restoration domain true WholeBox whole))
                        whole
                return! adopt context domain (moves - 1) { response with Lower = moved; Ending = Unsolved }
            | _ -> return { response with Ending = Unsolved }
        }

    /// The follower's answer at its models' centre, with a first step of at most so many lengths.
    let solveNear
        (radius: float)
        (context: Context)
        (domain: Domain)
        (closeness: float)
        (first: Response)
        : Ask<Response option> =
        if OwnSolver.isGiven context then
            adopt context domain Suspicious first
        else
            minimise context domain (radius, closeness) first

    /// The same where the first step may go anywhere.
    let solve (context: Context) (domain: Domain) (closeness: float) (first: Response) : Ask<Response option> =
        solveNear WholeBox context domain closeness first
