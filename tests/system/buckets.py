"""A user's view of a test's bucket."""

import boto3


class Bucket:
    def __init__(self, environment):
        self.name = environment["DEEPREST_STORAGE_URL"].split("/")[2]
        self.client = boto3.client(
            "s3",
            "us-east-1",
            endpoint_url=environment["AWS_ENDPOINT_URL"],
            aws_access_key_id=environment["AWS_ACCESS_KEY_ID"],
            aws_secret_access_key=environment["AWS_SECRET_ACCESS_KEY"],
        )

    def put(self, files):
        for key, data in files.items():
            self.client.put_object(Bucket=self.name, Key=key, Body=data)

    def files(self, prefix):
        listed = self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", [])
        replies = {x["Key"]: self.client.get_object(Bucket=self.name, Key=x["Key"]) for x in listed}
        return {key.removeprefix(prefix): reply["Body"].read() for key, reply in replies.items()}
