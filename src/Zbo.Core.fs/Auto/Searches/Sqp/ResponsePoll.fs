namespace Zbo.Core

/// What a polled point's value is beside the answer's: lower by so much, the same as far as can be told, or higher.
type internal Reading<'T> =
    | Below of float * 'T
    | Level
    | Above

/// Polls the follower's answer under constraints. The models only keep the points feasible; values say which is lower.
[<RequireQualifiedAccess>]
module internal ResponsePoll =
    /// Polls at growing distances until the values differ.
    let rec outwards (distances: float list) (poll: float -> Ask<Reading<'T>>) : Ask<Reading<'T>> =
        match distances with
        | [] -> Done Level
        | distance :: further ->
            poll distance |> Ask.bind (fun found -> if found.IsLevel then outwards further poll else Done found)

    let lowest (readings: Reading<'T>[]) : (float * 'T) option =
        readings
        |> Array.choose (function
            | Below(gain, found) -> Some(gain, found)
            | _ -> None)
        |> Array.sortByDescending fst
        |> Array.tryHead

    let distances (domain: Domain) (model: LevelModel) : float list =
        Scales.pollDistances |> List.map (max (LevelModel.radius domain model)) |> List.distinct

    /// The follower's program, with the constraints and bounds that have a price as equalities.
    let onActiveSet (domain: Domain) (response: Response) : Qp =
        let model, room = response.Lower, Sqp.room domain response.Lower
        let qp, unit = Sqp.program domain response.Shadow room model
        let ofBounds =
            Sqp.newton domain response.Shadow room model
            |> Option.fold (fun _ found -> found.OfBounds) (Vec.zeros room.Min.Length)
        let ofRows =
            Dense.pick (snd (LevelModel.kinds domain model)) (Vec.multiply response.Shadow (LevelModel.norms model))
        let isPriced (k: int, row: Row) =
            (if k < ofRows.Length then ofRows[k] else Vec.dot row.Normal ofBounds) >
                max (Sqp.indifference domain response) (Scales.ExactShare * unit)
        let priced, others = qp.Limits |> Array.indexed |> Array.partition isPriced
        {
            qp with
                Zeros = Array.append qp.Zeros (Array.map snd priced)
                Limits = Array.map snd others
        }

    /// The follower's models at a lower y, if there is one along the directions in which its active constraints leave it free.
    let run (domain: Domain) (response: Response) : Ask<LevelModel option> =
        let model, height = response.Lower, Sqp.merit domain response.Shadow response.Lower
        let here, blur = height (LevelModel.values model), Sqp.blur domain response
        let nearest (from: LevelModel) (target: float[]) =
            let zeros, limits = Sqp.rows domain (Sqp.room domain from) from
            Qp.solve id {
                Square = Qp.identity target.Length
                Linear = Vec.scale -1.0 target
                Zeros = zeros
                Limits = limits
            }
            |> Option.fold (fun _ found -> Domain.ofY domain found.Minimiser) (Vec.zeros (Domain.size domain))
        let isCurved = LevelModel.constraints model |> Array.exists (Quadratic.isLinear >> not)
        let slope = Sqp.indifference domain response
        let poll (direction: float[]) (distance: float) =
            let straight = nearest model (Vec.scale distance direction)
            let step =
                if isCurved then
                    Vec.add straight (nearest (LevelModel.moved domain straight model) (Vec.zeros direction.Length))
                else
                    straight
            if Vec.largest step < Scales.ExactShare * distance then
                Done Above
            else
                Secants.visit domain (Domain.advance domain model.Centre step) model
                |> Ask.map (function
                    | Some found when
                        abs (here - height (LevelModel.values found)) <= blur + 2.0 * slope * Vec.norm step
                        ->
                        Level
                    | Some found when height (LevelModel.values found) < here ->
                        Below(here - height (LevelModel.values found), found)
                    | _ -> Above)
        Ask.all [|
            for direction in snd (Qp.modes (onActiveSet domain response)) do
                for side in [ 1.0; -1.0 ] -> outwards (distances domain model) (poll (Vec.scale side direction))
        |]
        |> Ask.map (lowest >> Option.map snd)

    /// Solves the follower again from a lower point that a poll has found.
    let restart
        (context: Context)
        (domain: Domain)
        (closeness: float)
        (response: Response)
        (lower: LevelModel)
        : Ask<Response option> =
        Hessians.measure domain (Key.child -1 context.Key) false lower
        |> Attempt.bind (fun fresh -> Sqp.solve context domain closeness { response with Lower = fresh })
