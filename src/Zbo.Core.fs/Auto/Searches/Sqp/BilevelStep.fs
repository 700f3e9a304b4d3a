namespace Zbo.Core

/// The multipliers of the leader's problem: for its own constraints, the follower's, and the follower's stationarity.
type internal Prices = { OfOwn: float[]; OfFollowers: float[]; OfStationarity: float[] }

/// A step of x and y along which the follower stays optimal, by the models.
type internal JointStep = {
    Joint: float[]
    /// The step of y alone that the follower's own model still asks for. Gains count from its end.
    Settling: float[]
    /// The follower's multipliers after the step, and which of its inequalities and bounds are then tight.
    After: float[]
    Tightness: Side[]
    Prices: Prices
    /// How much the leader's cost falls, and the violation of its constraints that remains.
    Fall: float
    Slack: float
    /// No neighbouring set of tight constraints was left untried.
    IsLocalOptimum: bool
}

/// What a joint step minimises, about how much that changes over a length, and how far x and y may go.
type internal Aim = { Objective: Quadratic; Span: float; TrustRadiusX: float; TrustRadiusY: float }

/// The leader's step under constraints, after Colson, Marcotte and Savard (2005): it minimises a quadratic subject to
/// the follower's linearised optimality conditions. That takes in kinks of ψ, ties and the edge of the follower's domain.
[<RequireQualifiedAccess>]
module internal BilevelStep =
    /// The Newton steps that bring a step back onto curved constraints, each at most this share of its length.
    [<Literal>]
    let private Corrections = 3

    [<Literal>]
    let private Correctable = 0.5

    /// Secants can make curvature negative by this many times its usual error, where the true one is not.
    [<Literal>]
    let private Doubtful = 30.0

    /// The Hessian of the follower's Lagrangian. Where its curvature is too slight to be measured, the response would
    /// be a ratio of two errors, so it is raised there to what could be.
    let private firmed (domain: Domain) (response: Response) : float[][] =
        let hessian, noiseBound =
            LevelModel.lagrangian response.Multipliers response.Lower, LevelModel.noiseBound response.Lower
        let qp, unit = Sqp.program domain response.Multipliers (Sqp.room domain response.Lower) response.Lower
        let least = noiseBound * Quadratic.largest qp.Square
        let firm (matrix: float[][]) (curvature: float) (mode: float[]) =
            let direction = Domain.ofY domain mode
            if curvature < least && curvature > -Doubtful * least && abs curvature > Sqp.Feasibility then
                Dense.addOuter (unit * (max least -curvature - curvature)) direction direction matrix
            else
                matrix
        if least > 0.0 then Qp.modes qp ||> Array.fold2 firm hessian else hessian

    /// The program in (step, slack, the follower's multipliers), a start that meets it, and how to read a solution.
    let private formulate
        (domain: Domain)
        (aim: Aim)
        (upper: LevelModel)
        (response: Response)
        : Complementary * float[] * (Piece * bool -> JointStep) =
        let lower, size, split = response.Lower, Domain.size domain, domain.Split
        let room, roomY = Domain.room domain lower.Centre, Sqp.room domain lower
        let own = Sqp.newton domain response.Multipliers roomY lower
        let isSmall (found: SqpStep) =
            Vec.largest found.Shift <= aim.TrustRadiusY && not (Sqp.isIdle domain response found)
        let settling = own |> Option.filter isSmall |> Option.fold (fun _ found -> found.Shift) (Vec.zeros size)
        let multipliers = own |> Option.fold (fun _ found -> found.Duals) response.Multipliers
        let hessian, norms = firmed domain response, LevelModel.norms lower
        let unit, (zeros, limits), (equalities, inequalities) =
            Sqp.scale domain hessian lower, LevelModel.rows domain lower, LevelModel.kinds domain lower
        let bounds = Qp.ofBox (size - split) roomY
        let pairs =
            Array.append limits (bounds |> Array.map (fun row -> { row with Normal = Domain.ofY domain row.Normal }))
        let held = Array.append zeros pairs
        let radius = Array.init size (fun i -> if i < split then aim.TrustRadiusX else aim.TrustRadiusY)
        let trustRegion: Box = {
            Min =
                Array.init size (fun i ->
                    if i < split then max room.Min[i] -radius[i]
                    elif settling[i] - radius[i] > room.Min[i] then settling[i] - radius[i]
                    else -infinity)
            Max =
                Array.init size (fun i ->
                    if i < split then min room.Max[i] radius[i]
                    elif settling[i] + radius[i] < room.Max[i] then settling[i] + radius[i]
                    else infinity)
        }
        let weight = if aim.Span > 0.0 then aim.Span else 1.0
        let box, (ownZeros, ownLimits) =
            Array.append (Qp.ofBox size trustRegion) (Domain.wallRows domain lower.Centre), LevelModel.rows domain upper
        let leader =
            Qp.elastic (ownZeros, ownLimits) {
                Square = aim.Objective.Hessian |> Array.map (Vec.scale (1.0 / weight))
                Linear = Vec.scale (1.0 / weight) aim.Objective.Gradient
                Zeros = [||]
                Limits = box
            }
        let total = size + 1 + held.Length
        let padded (row: Row) = { row with Normal = Array.append row.Normal (Vec.zeros (total - row.Normal.Length)) }
        let stationarity = [|
            for j in split .. size - 1 ->
                {
                    Normal =
                        Array.concat [
                            Vec.scale (1.0 / unit) hessian[j]
                            [| 0.0 |]
                            held |> Array.map (fun row -> row.Normal[j])
                        ]
                    Offset = (LevelModel.cost lower).Gradient[j] / unit
                }
        |]
        let problem = {
            Relaxed = {
                leader with
                    Linear = Array.append leader.Linear (Vec.zeros held.Length)
                    Zeros = Array.append (Array.map padded zeros) stationarity
                    Limits = Array.map padded leader.Limits
            }
            Pairs = Array.map padded pairs
        }
        let order = Array.append equalities inequalities
        let ofBounds =
            bounds
            |> Array.map (fun row ->
                own |> Option.fold (fun _ found -> max 0.0 (Vec.dot row.Normal found.OfBounds) / unit) 0.0)
        let slack =
            Array.append (ownZeros |> Array.map (Qp.at settling >> abs)) (ownLimits |> Array.map (Qp.at settling))
            |> Array.fold max 0.0
        let start =
            Array.concat [
                settling
                [| slack |]
                Dense.pick order (Vec.scale (1.0 / unit) (Vec.multiply multipliers norms))
                ofBounds
            ]
        let read (piece: Piece, isLocalOptimum: bool) =
            let found = piece.Solution
            let step = Box.clamp room found.Minimiser[.. size - 1]
            let inOrder (factor: float) (values: float[]) =
                Vec.divide (Vec.scale factor (Dense.scatter norms.Length order values[.. norms.Length - 1])) norms
            {
                Joint = step
                Settling = settling
                After = inOrder unit found.Minimiser[size + 1 ..]
                Tightness = piece.Sides
                Prices = {
                    OfOwn = LevelModel.multipliers domain weight found.OfLimits[box.Length ..] upper
                    OfFollowers = inOrder weight (Array.append found.OfZeros[.. zeros.Length - 1] piece.OfRows)
                    OfStationarity = Domain.ofY domain (Vec.scale (weight / unit) found.OfZeros[zeros.Length ..])
                }
                Fall = (Quadratic.move settling aim.Objective).Output - (Quadratic.move step aim.Objective).Output
                Slack = max 0.0 found.Minimiser[size]
                IsLocalOptimum = isLocalOptimum
            }
        problem, start, read

    /// The same problem, with whatever the start breaks of the follower's conditions taken for error.
    let private forgiven (problem: Complementary) (start: float[]) : Complementary =
        let met (row: Row) = { row with Offset = row.Offset - Qp.at start row }
        let pair (side: Side) (row: Row) =
            if side.IsTight || Qp.at start row > 0.0 then met row else row
        {
            Relaxed = { problem.Relaxed with Zeros = Array.map met problem.Relaxed.Zeros }
            Pairs = Array.map2 pair (Complementarity.sidesAt problem start) problem.Pairs
        }

    /// The best step within the scope. Both models must have one centre.
    let propose (domain: Domain) (scope: Scope) (aim: Aim) (upper: LevelModel) (response: Response) : JointStep option =
        let problem, start, read = formulate domain aim upper response
        Complementarity.solve scope problem start
        |> Option.orElseWith (fun () -> Complementarity.solve scope (forgiven problem start) start)
        |> Option.map read

    /// Half the squared distance from the end of a step, with each variable weighted.
    let distance (weights: float[]) (step: float[]) : Quadratic = {
        Output = 0.0
        Gradient = Vec.scale -1.0 (Vec.multiply weights step)
        Hessian = Dense.ofDiagonal weights
    }

    /// The shortest step from the models' centre back to where a proposal's tight constraints and stationarity hold.
    let back (domain: Domain) (proposal: JointStep) (upper: LevelModel) (response: Response) : JointStep option =
        let size, radius = Domain.size domain, Correctable * Vec.largest proposal.Joint
        let aim = {
            Objective = distance (Array.create size 1.0) (Vec.zeros size)
            Span = 1.0
            TrustRadiusX = radius
            TrustRadiusY = radius
        }
        let problem, start, read = formulate domain aim upper response
        Complementarity.onPiece problem (Array.mapi (fun i at -> if i < size then 0.0 else at) start) proposal.Tightness
        |> Option.map (fun piece -> read (piece, false))

    /// The proposal with its second-order correction, which costs no evaluation.
    let corrected (domain: Domain) (upper: LevelModel) (response: Response) (proposal: JointStep) : JointStep =
        let isCurved =
            [ upper; response.Lower ]
            |> List.exists (LevelModel.constraints >> Array.exists (Quadratic.isLinear >> not))
        let rec from (left: int) (step: JointStep) =
            let ahead = LevelModel.moved domain step.Joint
            match
                if left > 0 then
                    back domain proposal (ahead upper) {
                        response with
                            Lower = ahead response.Lower
                            Multipliers = step.After
                    }
                else
                    None
            with
            | Some more ->
                let isDone = Vec.largest more.Joint < Sqp.Feasibility
                from (if isDone then 0 else left - 1) {
                    step with
                        Joint = Vec.add step.Joint more.Joint
                        After = more.After
                }
            | None -> step
        from (if isCurved then Corrections else 0) proposal
